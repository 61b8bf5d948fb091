import http.client
import json
import time
from contextlib import closing, suppress

import pytest
from websockets.exceptions import InvalidStatus


def test_a_strange_host_is_refused(serve):
    site = serve(other_hosts=("Door.example",))
    for host, status in {
        f"localhost:{site.port}": 200,
        "[::1]:80": 200,
        "door.EXAMPLE": 200,
        "other.example": 403,
        "192.0.2.1": 403,
        "localhost.other.example": 403,
        "localhost@other.example": 403,
        "localhost:1/x": 403,
        "": 403,
    }.items():
        assert site.manager.get("/api/people", headers={"Host": host}).status_code == status, host


def test_another_sites_page_is_refused_and_spends_no_try(site, lock, stranger, wav):
    for headers in [
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{site.port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
    ]:
        sound = wav(stranger.record(4))
        reply = site.manager.post("/api/verify?name=alice", content=sound, headers=headers)
        assert reply.status_code == 403 and "access-control-allow-origin" not in reply.headers
        with pytest.raises(InvalidStatus, match="403"), site.socket(additional_headers=headers):
            pass
    assert lock.person("alice").tries_left == 3
    assert site.visitor.get("/api/state", headers={"Origin": site.url}).status_code == 200


def test_another_site_may_link_to_the_page_but_not_frame_it(serve):
    visitor = serve().visitor
    link = visitor.get("/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})
    frame = visitor.get("/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"})
    assert (link.status_code, frame.status_code) == (200, 403)
    assert "frame-ancestors 'none'" in link.headers["Content-Security-Policy"]


def test_too_many_requests_are_refused_whatever_address_they_claim(serve):
    visitor = serve(limits={"burst": 5, "requests_a_second": 0.001}).visitor
    replies = [visitor.get("/", headers={"X-Forwarded-For": f"192.0.2.{n}"}) for n in range(7)]
    assert [reply.status_code for reply in replies] == [200] * 5 + [429] * 2


def test_only_the_pages_own_files_are_served(serve):
    visitor = serve().visitor
    assert visitor.get("/static/lock.js").headers["Content-Type"].startswith("text/javascript")
    for path in ["/static/%2e%2e/app.py", "/static/", "/docs"]:
        assert visitor.get(path).status_code == 404


UPLOAD = b"0\n" * 10_000_000  # more than the system's buffers hold
HEAD = b"POST /api/identify HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"


@pytest.mark.parametrize("connection", ["close", "keep-alive"])
@pytest.mark.parametrize(
    ("options", "headers", "status", "reason"),
    [
        ({"host": "192.0.2.1"}, {}, 401, "needs the token"),  # with TLS, yet on loopback
        ({}, {"Host": "other.example"}, 403, "unknown Host"),
        ({"limits": {"file_bytes": 1000}}, {}, 413, "too large"),
        ({"limits": {"bytes_in_flight": 1000}}, {}, 503, "too many uploads"),
    ],
)
def test_a_client_that_reads_only_after_sending_gets_the_refusal(
    serve, connection, options, headers, status, reason
):
    site = serve(**options)
    if site.tls:
        client = http.client.HTTPSConnection("127.0.0.1", site.port, timeout=20, context=site.tls)
    else:
        client = http.client.HTTPConnection("127.0.0.1", site.port, timeout=20)
    with closing(client):
        client.request("POST", "/api/identify", UPLOAD, headers | {"Connection": connection})
        response = client.getresponse()
        assert response.status == status
        assert reason in json.load(response)["reason"]


def test_the_whole_refusal_comes_before_the_body(serve):
    site = serve(limits={"linger_seconds": 3600})
    with site.raw() as connection:
        connection.sendall(HEAD + b"Content-Length: 999999999\r\n\r\n")
        with http.client.HTTPResponse(connection) as response:
            response.begin()
            assert "too large" in json.load(response)["reason"]


def test_a_refused_body_that_never_ends_is_cut_off(serve):
    site = serve(limits={"linger_seconds": 0.2})
    with site.raw() as connection, connection.makefile("rb") as reply:
        connection.sendall(HEAD + b"Content-Length: 999999999\r\n\r\n")
        assert reply.readline().startswith(b"HTTP/1.1 413")
        with suppress(ConnectionResetError):
            assert reply.read().endswith(b"}")  # returns only once the server has closed


@pytest.mark.parametrize("limit", ["connections", "connections_per_address"])
def test_a_connection_too_many_is_refused(serve, limit):
    site = serve(limits={limit: 2})
    with site.raw(), site.raw(), site.raw() as third:
        assert third.recv(99).startswith(b"HTTP/1.1 503")


def test_a_request_that_never_ends_is_cut_off_and_a_websocket_is_not(serve, lock):
    site = serve(lock, limits={"header_seconds": 0.5})
    with site.socket() as live, site.raw() as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: local")
        with suppress(ConnectionResetError):
            assert connection.recv(99) == b""
        time.sleep(0.1)
        live.send(json.dumps({"action": "try", "name": "carol"}))
        assert json.loads(live.recv())["status"] == 404
