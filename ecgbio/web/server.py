"""Puts the pages, the routes and their guards together, and runs them on uvicorn."""

import socket
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, Response
from starlette.types import ASGIApp

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.errors import EcgbioError
from ecgbio.lock import Lock, LockedOutError, NotEnrolledError, StoreError
from ecgbio.pipeline import make_pipeline
from ecgbio.web import network
from ecgbio.web.guards import Guard, Linger, limited_protocol
from ecgbio.web.routes import Bodies, attempt_routes, people_routes
from ecgbio.web.service import Service, error_response, log
from ecgbio.web.sessions import Sessions
from ecgbio.web.settings import Settings

STATIC = Path(__file__).with_name("static")
# The system's own table of types calls a script plain text on some Windows machines.
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
DESCRIPTION = (
    "Recognises a person by their ECG. A body is a file's bytes, in any format that ecgbio reads. "
    "Live tries and enrolments use the WebSocket /api/live: see docs/reference/http-api.md."
)
SHUTDOWN_SECONDS = 2  # that open requests get to finish


class Server(uvicorn.Server):
    """A lock's server, on a socket that already listens. ``serve_forever`` runs it."""

    def __init__(self, lock: Lock, settings: Settings, listener: socket.socket) -> None:
        _check_lock(lock, settings)
        hosts, limits = network.own_hosts(settings), settings.limits
        self.certificate: Path | None = settings.certificate
        if settings.uses_tls:
            self.certificate = self.certificate or network.self_signed(lock.path.parent, hosts)
            network.check_certificate(self.certificate, settings.key)
            # A link must suit the user's certificate. Our own may still name yesterday's address.
            named = network.hosts_in(self.certificate)
            hosts = named + hosts if settings.certificate else hosts + named
        self.link = network.link(settings, hosts[0], listener.getsockname()[1])
        self._listener = listener
        # Loads the stages and the weights now, which the first visitor would otherwise wait for.
        make_pipeline()[:-1].fit_transform([SimulatedPerson(0).record(4)])
        config = uvicorn.Config(
            Linger(make_app(lock, settings, hosts), limits.linger_seconds),
            http=limited_protocol(limits),
            ws_max_size=limits.message_bytes,
            ws_per_message_deflate=False,
            ssl_certfile=self.certificate,
            ssl_keyfile=settings.key,
            proxy_headers=False,  # or any local program could choose the address that it counts as
            server_header=False,
            access_log=False,  # a query holds names, and the key of a visit
            log_config=None,
            log_level="error",
            timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        )
        super().__init__(config)

    def serve_forever(self) -> None:
        """Return when a signal comes, or ``should_exit`` is set."""
        self.run([self._listener])


def _check_lock(lock: Lock, settings: Settings) -> None:
    """Raise now what the first visitor would meet, such as a missing key or an impossible far."""
    lock.search_standing()
    try:
        lock.check()
        lock.begin_identify(far=settings.far)
    except LockedOutError:
        pass
    except (NotEnrolledError, StoreError) as error:
        # The server starts all the same, since the remedy is on its page of people.
        if settings.listen or isinstance(error, StoreError):
            log.warning("warning: %s", error)


def make_app(lock: Lock, settings: Settings, hosts: Collection[str]) -> ASGIApp:
    """Serve ``lock`` to requests whose Host is one of ``hosts``."""
    service, bodies = Service(lock, settings), Bodies(settings.limits)
    sessions = Sessions(service)
    if sessions.sensor:
        sessions.sensor.open()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        if sessions.sensor:
            sessions.sensor.close()

    app = FastAPI(
        title="ecgbio",
        version=ecgbio.__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        docs_url=None,  # both of FastAPI's viewers load their scripts from the internet
        redoc_url=None,
    )
    app.include_router(attempt_routes(service, bodies))
    app.include_router(people_routes(service, bodies))
    app.add_api_websocket_route("/api/live", sessions.serve)
    _add_file(app, "/", "lock.html", "text/html")
    _add_file(app, "/people", "people.html", "text/html")
    for file in STATIC.iterdir():
        if file.suffix in MEDIA_TYPES:
            _add_file(app, f"/static/{file.name}", file.name, MEDIA_TYPES[file.suffix])
    for kind in (EcgbioError, HTTPException, RequestValidationError, ValueError, Exception):
        app.add_exception_handler(kind, _refuse)
    return Guard(app, hosts, settings.limits)


def _add_file(app: FastAPI, path: str, name: str, media_type: str) -> None:
    async def give(_: Request) -> Response:
        return FileResponse(STATIC / name, media_type=media_type)

    app.add_route(path, give, include_in_schema=False)


async def _refuse(_: Request, error: Exception) -> Response:
    return error_response(error)
