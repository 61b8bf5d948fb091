"""The HTTP routes: attempts, which anybody may make, and managing people, which needs the token."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ecgbio.errors import ReadError
from ecgbio.io import read_all_upload, read_upload
from ecgbio.lock import Decision, Lock, LockedOutError, NotEnrolledError
from ecgbio.lock.results import entry_json, person_json
from ecgbio.recording import Recording
from ecgbio.web import demo, schemas
from ecgbio.web.schemas import Reading
from ecgbio.web.service import Service, busy
from ecgbio.web.settings import Limits

_bearer = HTTPBearer(auto_error=False, description="ECGBIO_TOKEN, or the one in the printed link.")


async def _token(
    header: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> str | None:
    return header.credentials if header else None


Token = Annotated[str | None, Depends(_token)]
PasswordHeader = Annotated[
    str | None,
    Header(alias="Ecgbio-Password", description="A fallback password, percent-encoded."),
]


class Bodies:
    """Counts the bytes that all requests hold, so that many uploads can't fill the memory."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._in_flight = 0

    @asynccontextmanager
    async def upload(self, request: Request, reading: Reading) -> AsyncIterator["Upload"]:
        async with self._read(request, self._limits.file_bytes) as content:
            yield Upload(content, reading, self._limits)

    @asynccontextmanager
    async def guests(
        self, request: Request, reading: Reading
    ) -> AsyncIterator[list["Upload"] | None]:
        """Give a file for each guest. Together they have the limits of one."""
        async with self._read(request, self._limits.file_bytes) as content:
            files = schemas.Guests.model_validate_json(content or b"{}").guests
            share = self._limits.file_samples // max(len(files or ()), 1)
            limits, numbered = replace(self._limits, file_samples=share), enumerate(files or (), 1)
            uploads = [Upload(file, reading, limits, f"guest {n}") for n, file in numbered]
            yield None if files is None else uploads

    async def password(self, request: Request) -> str:
        async with self._read(request, self._limits.json_bytes) as content:
            return schemas.Password.model_validate_json(content).password

    @asynccontextmanager
    async def _read(self, request: Request, most: int) -> AsyncIterator[bytes]:
        too_large = HTTPException(413, f"too large: send at most {most:,} bytes")
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        parts, size = [], 0
        try:
            try:
                async with asyncio.timeout(self._limits.body_seconds):
                    async for part in request.stream():
                        parts.append(part)
                        size += len(part)
                        self._in_flight += len(part)
                        if size > most:
                            raise too_large
                        if self._in_flight > self._limits.bytes_in_flight:
                            raise busy("too many uploads at once")
            except (TimeoutError, ClientDisconnect):
                seconds = self._limits.body_seconds
                raise HTTPException(408, f"too slow: send the body within {seconds:g} s") from None
            parts = [b"".join(parts)]  # This frees the parts, so the body is held only once.
            yield parts[0]
        finally:
            self._in_flight -= size


class Upload:
    """A file that was posted, with the options for reading it."""

    def __init__(
        self, content: bytes, reading: Reading, limits: Limits, name: str = "upload"
    ) -> None:
        self._content, self._longest = content, limits.file_seconds
        self._options = reading.model_dump(include=set(Reading.model_fields))
        self._options |= {"most_samples": limits.file_samples, "name": name}

    def read(self, leads: tuple[str, ...] | None) -> Recording:
        """Give its recording: of the ``leads`` that the lock needs, unless a channel was chosen."""
        options: dict[str, Any] = self._options | {"channel": self._options["channel"] or leads}
        return self._checked(read_upload(self._content, **options))

    def read_for_search(self, leads: tuple[str, ...] | None) -> Recording:
        """Fall back on one lead, which still finds the people who enrolled with one."""
        with suppress(ReadError) if leads else nullcontext():
            return self.read(leads)
        return self.read(None)

    def read_all(self) -> list[Recording]:
        """Give every recording, since a watch's export holds many."""
        return list(map(self._checked, read_all_upload(self._content, **self._options)))

    def _checked(self, recording: Recording) -> Recording:
        if recording.duration > self._longest:
            raise HTTPException(413, f"too long: send at most {self._longest:g} s of signal")
        return recording


def attempt_routes(service: Service, bodies: Bodies) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["tries"])
    settings, far = service.settings, service.settings.far

    async def may_upload(token: Token) -> None:
        if settings.files_need_token:
            service.require_token(token, "a try from a file")

    from_a_file: dict[str, Any] = {
        "dependencies": [Depends(may_upload)],
        "response_model": schemas.Decision,
        "responses": schemas.refusals(401, 404, 422, 423),
        "openapi_extra": schemas.FILE_BODY,
    }

    async def judge(attempt: Callable[[], Decision], way: str, name: str | None) -> Any:
        with service.announcing_refusal(way, name):
            return service.conclude(await service.work(attempt), way)

    @routes.post("/verify", **from_a_file)
    async def verify(request: Request, query: Annotated[schemas.Claim, Query()]) -> Any:
        """Make one try as `name`. The body is a file that holds 4 s of ECG or its sound."""
        lock, name = service.visit(query.visit, "file"), query.name
        async with bodies.upload(request, query) as upload:
            attempt = partial(lock.verify, name, lambda: upload.read(lock.leads(name)), far=far)
            return await judge(attempt, "file", name)

    @routes.post("/identify", **from_a_file)
    async def identify(request: Request, query: Annotated[schemas.Search, Query()]) -> Any:
        """Find which enrolled person a file is of, if any. It is one try."""
        lock = service.visit(query.visit, "file")
        async with bodies.upload(request, query) as upload:
            attempt = partial(lock.identify, lambda: upload.read_for_search(lock.leads()), far=far)
            return await judge(attempt, "file", None)

    @routes.post(
        "/password",
        response_model=schemas.Decision,
        responses=schemas.refusals(404, 423),
        openapi_extra=schemas.PASSWORD_BODY,
    )
    async def password(request: Request, query: Annotated[schemas.PasswordClaim, Query()]) -> Any:
        """Make one try with the fallback password, which works while the ECG is blocked."""
        lock = service.visit(query.visit, "page")
        given = await bodies.password(request)
        return await judge(partial(lock.verify_password, query.name, given), "password", query.name)

    @routes.get("/state", responses=schemas.refusals())
    def state(query: Annotated[schemas.MaybeNamed, Query()]) -> schemas.State:
        """Say where the signal comes from, and whether `name`, or else a search, is blocked."""
        try:
            enrolled, (tries_left, blocked_for) = True, _standing(service.lock, query.name)
        except NotEnrolledError:
            enrolled, tries_left, blocked_for = False, 0, 0.0
        return schemas.State(
            source=settings.source,
            listens=settings.listen,
            demo=schemas.Demo(name=demo.NAME, password=demo.PASSWORD) if settings.demo else None,
            exposed=settings.is_exposed,
            files_need_token=settings.files_need_token,
            enrolled=enrolled,
            tries_left=tries_left,
            blocked_for=blocked_for,
        )

    return routes


def _standing(lock: Lock, name: str | None) -> tuple[int, float]:
    """Give the attempts left, and the seconds until the next is allowed."""
    if name is not None:
        person = lock.person(name)
        return person.tries_left, person.blocked_for
    try:
        lock.check()
    except LockedOutError as refusal:
        return 0, refusal.blocked_for
    return lock.search_standing()


def people_routes(service: Service, bodies: Bodies) -> APIRouter:
    lock = service.lock.via("page")

    async def may_manage(token: Token) -> None:
        service.require_token(token, "managing people")

    routes = APIRouter(
        prefix="/api",
        tags=["people"],
        dependencies=[Depends(may_manage)],
        responses=schemas.refusals(401),
    )
    of_somebody = schemas.refusals(404)

    @routes.get("/people", response_model=list[schemas.Person])
    def people() -> Any:
        """List who is enrolled."""
        return [person_json(person) for person in lock.people()]

    @routes.post(
        "/people",
        response_model=schemas.Person,
        responses=schemas.refusals(422),
        openapi_extra=schemas.FILE_BODY,
    )
    async def enrol(
        request: Request,
        query: Annotated[schemas.Enrolment, Query()],
        password: PasswordHeader = None,
    ) -> Any:
        """Enrol `name`. The body is a file: 30 s of signal is advised, and 10 s is enough."""
        async with bodies.upload(request, query) as upload:
            person = await service.work(
                lambda: lock.via("file").enroll(
                    query.name,
                    upload.read_all,
                    password=None if password is None else unquote(password),
                    replace=query.replace,
                    learn=query.learn,
                    refuse_replays=query.refuse_replays,
                )
            )
        return person_json(person)

    @routes.delete("/people", response_model=schemas.Removed, responses=of_somebody)
    def remove(query: Annotated[schemas.Named, Query()]) -> Any:
        """Erase a person."""
        lock.remove(query.name)
        return {"name": query.name, "removed": True}

    @routes.patch("/people", response_model=schemas.Person, responses=of_somebody)
    def set_learning(query: Annotated[schemas.Learning, Query()]) -> Any:
        """Turn learning on or off for a person."""
        lock.set_learning(query.name, query.learn)
        return person_json(lock.person(query.name))

    @routes.delete("/learnt", response_model=schemas.Person, responses=of_somebody)
    def forget(query: Annotated[schemas.Named, Query()]) -> Any:
        """Drop what was learnt of a person. Their enrolment stays."""
        lock.forget(query.name)
        return person_json(lock.person(query.name))

    @routes.put(
        "/password",
        response_model=schemas.Person,
        responses=of_somebody,
        openapi_extra=schemas.PASSWORD_BODY,
    )
    async def set_password(request: Request, query: Annotated[schemas.Named, Query()]) -> Any:
        """Set or change a person's fallback password."""
        given = await bodies.password(request)
        await service.work(partial(lock.set_password, query.name, given))
        return person_json(await service.work(partial(lock.person, query.name)))

    @routes.delete("/password", response_model=schemas.Person, responses=of_somebody)
    def remove_password(query: Annotated[schemas.Named, Query()]) -> Any:
        """Remove a person's fallback password."""
        lock.set_password(query.name, None)
        return person_json(lock.person(query.name))

    @routes.post(
        "/calibrate", response_model=list[schemas.Calibration], openapi_extra=schemas.GUESTS_BODY
    )
    async def calibrate(request: Request, query: Annotated[Reading, Query()]) -> Any:
        """Check the FAR on this sensor, with guests who are not enrolled, or else on the people."""
        async with bodies.guests(request, query) as uploads:

            def run() -> Any:
                guests = [one.read_for_search(lock.leads()) for one in uploads or ()]
                return list(map(asdict, lock.calibrate(None if uploads is None else guests)))

            return await service.work(run)

    @routes.get("/history", response_model=list[schemas.Entry], responses=of_somebody)
    def history(query: Annotated[schemas.MaybeNamed, Query()]) -> Any:
        """List what has happened, the oldest first: to anybody, or to `name`."""
        return [entry_json(entry) for entry in lock.history(query.name)]

    return routes
