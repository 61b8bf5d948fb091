import os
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
    assert os.name == "nt" or (tmp_path / "server.pem").stat().st_mode & 0o777 == 0o600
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


@pytest.mark.parametrize(
    ("host", "linked"), [("0.0.0.0", "https://192.0.2.7:80"), ("::", "https://[2001:db8::7]:80")]
)
def test_for_every_address_the_link_names_one_that_a_phone_can_reach(monkeypatch, host, linked):
    adapters = [
        ("lo", "lo", ["127.0.0.1", ("::1", 0, 0)]),
        ("docker0", "docker0", ["172.17.0.1"]),
        ("Hyper-V Virtual Ethernet Adapter", "vEthernet (WSL)", ["192.168.80.1"]),
        ("Hyper-V-Adapter", "vEthernet (Default Switch)", ["192.168.96.1", ("fd00::1", 0, 0)]),
        ("VirtualBox Host-Only Ethernet Adapter", "Ethernet 2", ["192.168.56.1"]),
        ("Wi-Fi 6 AX201", "Wi-Fi", [("fe80::1", 0, 3), ("2001:db8::7", 0, 0), "192.0.2.7"]),
    ]
    found = [
        SimpleNamespace(nice_name=name, ips=[SimpleNamespace(ip=ip, nice_name=own) for ip in ips])
        for name, own, ips in adapters
    ]
    monkeypatch.setattr(network.ifaddr, "get_adapters", lambda: found)
    settings = Settings(host=host)
    assert network.link(settings, network.own_hosts(settings)[0], 80) == linked


def test_a_kept_certificate_doesnt_put_an_old_address_into_the_link(serve, lock):
    serve(lock, host="192.0.2.1", other_hosts=("192.0.2.9",))
    assert "192.0.2.1" in serve(lock, host="192.0.2.1").server.link
