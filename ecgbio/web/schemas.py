"""The queries and replies of the routes, as /openapi.json describes them."""

from typing import Annotated, Any, Literal

from pydantic import Base64Bytes, BaseModel, ConfigDict, Field

from ecgbio.web.settings import Source

MOST_GUESTS = 20

Name = Annotated[str, Field(min_length=1, max_length=1000)]
Visit = Annotated[
    str | None,
    Field(
        min_length=16,
        max_length=64,
        description="Random text that ties a near miss to the password that follows it.",
    ),
]


class Strict(BaseModel):
    """Refuses what it doesn't know, such as a client's own ``far``."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Named(Strict):
    name: Name


class MaybeNamed(Strict):
    name: Name | None = None


class Reading(Strict):
    fs: float | None = Field(None, description="Rate in Hz, where the file doesn't say.")
    unit: str | None = Field(None, description="mV, uV or V, where the file doesn't say.")
    gain: float | None = Field(None, description="Counts per unit, for a file of raw counts.")
    channel: str | None = Field(None, description="A channel's label, or its number from 0.")
    placement: Literal["chest"] | None = Field(None, description="Marks a chest strap's file.")


class Search(Reading):
    visit: Visit = None


class Claim(Search, Named):
    pass


class PasswordClaim(Named):
    visit: Visit = None


class Password(Strict):
    password: str


class Enrolment(Reading, Named):
    replace: bool = Field(False, description="Replace somebody of that name.")
    learn: bool = Field(True, description="Learn from accepted tries.")
    refuse_replays: bool = Field(False, description="Refuse a recording that the lock has seen.")


class Guests(Strict):
    guests: list[Base64Bytes] | None = Field(
        None,
        max_length=MOST_GUESTS,
        description="A file for each guest. Without any, the enrolled people are used.",
    )


class Learning(Named):
    learn: bool


class Decision(BaseModel):
    """A try that was judged. Only ``accepted`` opens anything."""

    result: Literal["accepted", "rejected"]
    accepted: bool
    name: str | None = Field(description="Who was claimed or found.")
    tries_left: int
    blocked_for: float = Field(description="Seconds until the next try is allowed.")
    explanation: None = Field(description="Always null: the server gives out no score.")
    replayed: bool = Field(description="Rejected, since the lock has seen this recording before.")
    learnt: bool
    problem: str | None = Field(description="Why a live try was cut short.")


class Refusal(BaseModel):
    """Nothing was judged or changed."""

    result: Literal["unusable", "blocked", "error"]
    accepted: Literal[False]
    reason: str = Field(description="The cause, a colon, and what to do.")
    blocked_for: float = 0


class Person(BaseModel):
    """Somebody who is enrolled."""

    model_config = ConfigDict(extra="allow")

    name: str
    method: str | None
    enrolled: str = Field(description="The time in UTC, in ISO 8601.")
    has_password: bool
    tries_left: int
    blocked_for: float
    learn: bool
    refuse_replays: bool
    learnt_tries: int
    learnt_days: int
    last_learnt: str | None
    placement: Literal["chest"] | None
    notes: list[str] = Field(description="The warnings of an enrolment.")
    far_checked: bool = Field(description="Whether the FAR was checked on this sensor.")
    calibration: Literal["guests", "people", "outdated"] | None
    advice: str | None = Field(description="What to do next, after the first enrolment.")


class Calibration(BaseModel):
    """The outcome for the people of one method and placement."""

    method: str | None
    placement: Literal["chest"] | None
    people: int
    calibrated: bool = Field(description="False if nothing has changed for them.")
    guests: int = Field(description="How many guests counted.")
    notes: list[str] = Field(description="The warnings, such as why a guest was left out.")


class Entry(BaseModel):
    """An entry of the history."""

    time: str = Field(description="In UTC, in ISO 8601.")
    result: str = Field(description="Such as accepted, rejected, blocked, enrolled or removed.")
    action: str = Field(description="Such as verify, identify, enroll, remove or password.")
    name: str | None
    way: str = Field(description="Such as sensor, microphone, file, password or page.")
    blocked_for: float = Field(description="Of a block, its length in seconds.")
    refused: int = Field(description="Of a block, how many tries it has turned away.")


class Removed(BaseModel):
    name: str
    removed: Literal[True]


class Demo(BaseModel):
    name: str
    password: str


class State(BaseModel):
    """What a lock screen shows before a try."""

    source: Source
    listens: bool = Field(description="It judges each touch of its sensor unasked.")
    demo: Demo | None = Field(description="The simulated owner.")
    exposed: bool = Field(description="It is not on plain loopback.")
    files_need_token: bool
    enrolled: bool = Field(description="That name, or anybody if none was given.")
    tries_left: int
    blocked_for: float


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe these statuses of a route, and all others together."""
    meanings = {
        401: "The token is missing or wrong",
        404: "Nobody of that name is enrolled",
        422: "The signal is unusable, which costs no try",
        423: "Blocked after failed tries",
    }
    others = "400 a wrong request; 403 from another site; 408, 413, 429 or 503 over a limit"
    described: dict[int | str, str] = {status: meanings[status] for status in statuses}
    described["default"] = others
    return {status: {"model": Refusal, "description": text} for status, text in described.items()}


def body(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


FILE_BODY = body("application/octet-stream", {"type": "string", "format": "binary"})
PASSWORD_BODY = body("application/json", Password.model_json_schema())
GUESTS_BODY = body("application/json", Guests.model_json_schema())
