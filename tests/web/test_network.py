from datetime import timedelta
from types import SimpleNamespace

import httpx
import pytest

import ecgbio
from ecgbio.web import network
from ecgbio.web.settings import Settings


def test_off_loopback_it_speaks_only_tls(serve, lock, alice):
    site = serve(lock, host="192.0.2.1")
    assert site.server.link == f"https://192.0.2.1:{site.port}"
    assert site.visitor.get("/").status_code == 200  # which checks the certificate
    assert site.live(ecgbio.modulate(alice.record(8, take=1)))[1]["accepted"]
    plain = site.url.replace("https", "http")
    assert site.visitor.get("/api/state", headers={"Origin": plain}).status_code == 403
    with pytest.raises(httpx.TransportError):
        site.visitor.get(plain)


def test_a_certificate_is_private_and_kept_while_it_fits(tmp_path, monkeypatch):
    def made_for(*hosts):
        return network.fingerprint(network.self_signed(tmp_path, hosts))

    first = made_for("localhost", "::1")
    assert (tmp_path / "server.pem").stat().st_mode & 0o777 == 0o600
    assert made_for("localhost") == first != (second := made_for("localhost", "192.0.2.1"))
    monkeypatch.setattr(network, "RENEWAL", timedelta(days=400))
    assert made_for("localhost") != second


def test_the_users_certificate_is_used_with_its_names(serve, tmp_path):
    both = network.self_signed(tmp_path, ["door.example", "127.0.0.1"]).read_text()
    public, begin, private = both.partition("-----BEGIN PRIVATE")
    (tmp_path / "cert").write_text(public)
    (tmp_path / "key").write_text(begin + private)
    site = serve(certificate=tmp_path / "cert", key=tmp_path / "key")
    assert site.visitor.get("/", headers={"Host": "door.example"}).status_code == 200
    with pytest.raises(ecgbio.InputError, match="with --key its own key"):
        serve(certificate=tmp_path / "cert")


def test_for_every_address_the_link_names_one_that_a_phone_can_reach(monkeypatch):
    adapters = {
        "lo": ["127.0.0.1"],
        "docker0": ["172.17.0.1"],
        "wlan0": [("fe80::1",), "192.0.2.7"],
    }
    found = [
        SimpleNamespace(nice_name=name, ips=[SimpleNamespace(ip=ip) for ip in ips])
        for name, ips in adapters.items()
    ]
    monkeypatch.setattr(network.ifaddr, "get_adapters", lambda: found)
    assert network.own_hosts(Settings(host="0.0.0.0"))[:2] == ["192.0.2.7", "172.17.0.1"]
