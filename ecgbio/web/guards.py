"""What stands before the routes: checks of origin and request rate, and limits on connections."""

import asyncio
import re
import time
from collections import OrderedDict
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from ecgbio.web.service import error_response
from ecgbio.web.settings import Limits

HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d+)?")
PAGES = ("/", "/people")
MOST_ADDRESSES = 4096  # whose request rates are remembered
FULL = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\n\r\n"
REPLY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """ASGI middleware that checks the Host, the page that sent a request, and the request rate."""

    def __init__(self, app: ASGIApp, hosts: Collection[str], limits: Limits) -> None:
        self._app, self._hosts = app, {host.lower() for host in hosts}
        self._rate_limiter = _RateLimiter(limits)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(REPLY_HEADERS)
            await send(message)

        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # The client sees this as status 403.
        else:
            await error_response(refusal)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> HTTPException | None:
        headers = Headers(scope=scope)
        if not self._is_own_host(headers.get("host", ""), scope):
            return HTTPException(
                403, "unknown Host: use the printed link, or start the server with --allow-host"
            )
        # This comes first, so that another site's page can't use up its visitor's request rate.
        if _is_from_another_site(headers, scope):
            return HTTPException(403, "from another site's page: only this server's own may ask")
        if not self._rate_limiter.spend(scope["client"][0] if scope.get("client") else ""):
            return HTTPException(429, "too many requests: slow down", {"Retry-After": "1"})
        return None

    def _is_own_host(self, header: str, scope: Scope) -> bool:
        """Guard against DNS rebinding, in which another site points its name at this address."""
        host = HOST.fullmatch(header.lower())
        reached_at = scope["server"][0] if scope.get("server") else None
        return host is not None and (host["ipv6"] or host["name"]) in {*self._hosts, reached_at}


def _is_from_another_site(headers: Headers, scope: Scope) -> bool:
    if (origin := headers.get("origin")) is not None:
        # Without TLS of its own, the server may stand behind a proxy that has it.
        schemes = ["https"] if scope["scheme"] in ("https", "wss") else ["http", "https"]
        return origin.lower() not in [f"{scheme}://{headers['host'].lower()}" for scheme in schemes]
    follows_a_link = headers.get("sec-fetch-dest") == "document" and scope["path"] in PAGES
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    return is_foreign and not follows_a_link


class _RateLimiter:
    """A token bucket for each address."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def spend(self, address: str) -> bool:
        now, burst = time.monotonic(), self._limits.burst
        left, then = self._buckets.pop(address, (burst, now))
        left = min(left + (now - then) * self._limits.requests_a_second, burst)
        self._buckets[address] = (left - 1 if left >= 1 else left, now)
        if len(self._buckets) > MOST_ADDRESSES:
            self._buckets.popitem(last=False)
        return left >= 1


class Linger:
    """ASGI middleware that sends a reply at once, and ends it only when the request has ended.

    A socket that closes with unread data is reset, and a client that is still sending then loses
    the refusal. Python's urllib, for one, reads only after it has sent everything.
    """

    def __init__(self, app: ASGIApp, seconds: float) -> None:
        self._app, self._seconds = app, seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_sending = scope["type"] == "http"

        async def receive_and_note_the_end() -> Message:
            nonlocal is_sending
            message = await receive()
            is_sending = is_sending and message.get("more_body", False)
            return message

        async def send_and_linger(message: Message) -> None:
            is_last = message["type"] == "http.response.body" and not message.get("more_body")
            if not (is_last and is_sending):
                await send(message)
                return
            await send({**message, "more_body": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(self._seconds):
                    while is_sending:
                        await receive_and_note_the_end()  # The rest of the body is discarded.
            await send({"type": "http.response.body"})

        await self._app(scope, receive_and_note_the_end, send_and_linger)


def limited_protocol(limits: Limits) -> type[asyncio.Protocol]:
    """Limit the connections that have not yet sent a request, which uvicorn doesn't."""

    class LimitedProtocol(H11Protocol):
        _deadline: asyncio.TimerHandle | None = None

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            clients = [getattr(other, "client", None) for other in self.connections]
            addresses = [client[0] for client in clients if client]
            same = addresses.count(self.client[0]) if self.client else 0
            if len(addresses) > limits.connections or same > limits.connections_per_address:
                transport.write(FULL)
                transport.close()
            self._await_request()

        def on_response_complete(self) -> None:
            self._await_request()
            super().on_response_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            if self._deadline:
                self._deadline.cancel()
            super().connection_lost(exc)

        def _await_request(self) -> None:
            if self._deadline:
                self._deadline.cancel()
            self._deadline = self.loop.call_later(limits.header_seconds, self._close_if_idle)

        def _close_if_idle(self) -> None:
            is_websocket = self.transport.get_protocol() is not self
            if not is_websocket and (self.cycle is None or self.cycle.response_complete):
                self.transport.abort()

    return LimitedProtocol
