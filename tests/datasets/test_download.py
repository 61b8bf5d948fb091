import hashlib
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
import wfdb

import ecgbio
from ecgbio.datasets import SimulatedPerson, load

SUMS = "SHA256SUMS.txt"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and a mirror on a port of our own at which nothing listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ECGBIO_PHYSIONET", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path / "cache" / "mitdb"


def write_records(folder):
    folder.mkdir(parents=True)
    for seed in (100, 101):
        ecg = SimulatedPerson(seed).record(5).samples[:, None]
        wfdb.wrsamp(str(seed), 300, ["mV"], ["MLII"], ecg, fmt=["16"], write_dir=str(folder))
    return contents(folder)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def mirror(cache, tmp_path, monkeypatch):
    files = write_records(tmp_path / "site")
    listed = files | {"../../100.hea": b"outside", "100.atr": b"unused"}
    sums = (f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in listed.items())
    site = SimpleNamespace(files=files | {SUMS: "".join(sums).encode()}, asked=[], cut_off=None)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append(name := self.path.removeprefix("/mitdb/1.0.0/"))
            if name not in site.files:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(site.files[name])))
            self.end_headers()
            self.wfile.write(site.files[name][: 100 if name == site.cut_off else None])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("ECGBIO_PHYSIONET", f"http://127.0.0.1:{server.server_port}")
        yield site
        server.shutdown()


def test_a_set_downloads_once_and_only_its_recordings(mirror, cache, capfd):
    for _ in range(2):
        assert load("mitdb").people.tolist() == ["100", "101"]
    assert sorted(mirror.asked) == sorted(mirror.files)
    assert contents(cache) == mirror.files
    assert capfd.readouterr() == ("", "")


def test_only_the_wanted_records_download(mirror):
    assert load("mitdb", records=["101"]).people.tolist() == ["101"]
    assert sorted(mirror.asked) == ["101.dat", "101.hea", SUMS]


def test_a_terminal_shows_progress(mirror, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    load("mitdb")
    assert "Downloading mitdb" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["changed", "cut off", "absent", "list cut off", "no list"])
def test_a_failed_download_leaves_only_whole_files_and_resumes(mirror, cache, fault):
    good = dict(mirror.files)
    if fault == "changed":
        mirror.files["101.dat"] = good["100.dat"]
    elif fault == "absent":
        del mirror.files["101.dat"]
    elif fault == "no list":
        mirror.files[SUMS] = b"<html>Please log in to this network</html>"
    else:
        mirror.cut_off = "101.dat" if fault == "cut off" else SUMS
    with pytest.raises(ecgbio.ReadError, match=r"physionet\.org/content/mitdb"):
        load("mitdb")
    assert contents(cache).items() < good.items()
    mirror.files, mirror.cut_off = good, None
    assert len(load("mitdb")) == 2
    assert contents(cache) == good


@pytest.mark.parametrize(
    ("name", "source"), [("ecgid", "physionet.org/content/ecgiddb"), ("heartprint", "figshare")]
)
def test_offline_it_says_where_to_get_the_data_and_where_to_put_it(cache, name, source):
    with pytest.raises(ecgbio.ReadError) as error:
        load(name)
    assert source in str(error.value)
    assert str(cache.parent / name) in str(error.value)


def test_offline_a_copy_put_there_is_used(cache):
    write_records(cache)
    assert len(load("mitdb")) == 2


def test_offline_an_archive_unpacked_there_is_used(cache):
    write_records(cache / "mit-bih-arrhythmia-database-1.0.0")
    assert len(load("mitdb")) == 2
