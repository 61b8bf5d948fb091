"""What the builder chose, and the limits that the server keeps."""

import ipaddress
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ecgbio.errors import InputError
from ecgbio.stages.parameters import check_far

MEBIBYTE = 1 << 20
Source = Literal["microphone", "sensor", "demo"]


@dataclass(frozen=True)
class Limits:
    """Sized for a door or a small office. docs/reference/http-api.md states them."""

    file_bytes: int = 32 * MEBIBYTE  # five minutes of 16-bit sound
    file_samples: int = 30_000_000  # once unpacked: the same in stereo at 48 kHz
    file_seconds: float = 600.0
    bytes_in_flight: int = 128 * MEBIBYTE  # of all bodies together
    json_bytes: int = 4096
    header_seconds: float = 10.0
    body_seconds: float = 60.0
    linger_seconds: float = 10.0  # in which the rest of a refused body is thrown away
    workers: int = 4  # files and passwords that are worked on at once
    connections: int = 256
    connections_per_address: int = 128
    burst: int = 200  # requests from one address
    requests_a_second: float = 25.0  # after those
    streams: int = 32
    stream_seconds: float = 2 * 3600.0
    stall_seconds: float = 5.0
    message_bytes: int = MEBIBYTE
    seconds_ahead: float = 60.0  # by which a stream's sound may outrun the clock
    visits: int = 1024


@dataclass(frozen=True)
class Settings:
    """The options of ``ecgbio serve``."""

    host: str = "127.0.0.1"
    port: int = 8000
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)
    other_hosts: tuple[str, ...] = ()
    certificate: Path | None = None
    key: Path | None = None
    demo: bool = False
    on_accept: str | None = None
    on_event: str | None = None
    listen: bool = False
    far: float | None = None
    allow_files: bool = False
    sensor: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)  # the options of ``listen``
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if self.demo and self.runs_commands:
            raise InputError(
                "anybody can open the demo, so it runs no command: drop --on-accept and --on-event"
            )
        if self.listen and not self.sensor:
            raise InputError("--listen waits on the server's own sensor: give --sensor")
        if self.far is not None:
            check_far(self.far)
        if self.demo and self.sensor:
            raise InputError("the demo has a simulated sensor: give --demo or --sensor, not both")
        if not self.sensor and any(value is not None for value in self.reading.values()):
            raise InputError("--fs, --placement and the like describe a sensor: give --sensor")
        if self.key and not self.certificate:
            raise InputError("--key belongs to a certificate: give that with --cert")
        if not re.fullmatch("[!-~]+", self.token):
            raise InputError("ECGBIO_TOKEN goes into a header: use ASCII without spaces")

    @property
    def source(self) -> Source:
        """Where a live signal comes from."""
        return "demo" if self.demo else "sensor" if self.sensor else "microphone"

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @property
    def uses_tls(self) -> bool:
        return self.certificate is not None or not self.on_loopback

    @property
    def runs_commands(self) -> bool:
        return self.on_accept is not None or self.on_event is not None

    @property
    def is_exposed(self) -> bool:
        """Other computers can reach it, directly or through a proxy, or it opens something."""
        return not self.on_loopback or bool(self.other_hosts) or self.runs_commands

    @property
    def files_need_token(self) -> bool:
        return self.is_exposed and not self.allow_files
