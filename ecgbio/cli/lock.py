"""The lock's commands that take a signal: enroll, verify, identify and monitor."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import click

import ecgbio
from ecgbio.cli.console import (
    Exit,
    ask_secret,
    json_option,
    print_json,
    print_result,
    reading_options,
    say,
    working,
)
from ecgbio.cli.sensors import contact_bar, open_sensor, sensor_option

if TYPE_CHECKING:
    from ecgbio.lock import Decision, Event, Live, Lock, Person
    from ecgbio.lock.live import Chunk
    from ecgbio.sensors.stream import Stream

Result = TypeVar("Result")

EXIT_OF_STATE = {
    "present": Exit.DONE,
    "other": Exit.REJECTED,
    "lost": Exit.UNUSABLE,
    "blocked": Exit.LOCKED_OUT,
}

explain_option = click.option("--explain", is_flag=True, help="Show the score and its grounds.")


def signal_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add what all commands that judge a signal share."""
    for option in (
        json_option,
        reading_options,
        click.option("--device", help="The microphone's number, or part of its name."),
        click.option("--mic", is_flag=True, help="The same as --sensor mic."),
        sensor_option,
        click.option(
            "--far",
            type=float,
            help="False accept rate to aim for, as a fraction: 0.001 is stricter than the usual "
            "0.01. Given to enroll, it becomes that person's default.",
        ),
    ):
        command = option(command)
    return command


@click.command(epilog="Example: ecgbio enroll alice monday.wav tuesday.wav")
@click.argument("name")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "--method", help="From `ecgbio plugins`, or a file from `ecgbio train`; embedding by default."
)
@click.option("--weights", metavar="FILE", help="From `ecgbio train`. It must stay where it is.")
@click.option("--learn/--no-learn", default=True, help="Learn from later tries; by default yes.")
@click.option("--refuse-replays", is_flag=True, help="Reject a recording that was seen before.")
@click.option("--replace", is_flag=True, help="Replace somebody of that name.")
@click.option("--password", is_flag=True, help="Also set a fallback password, which is asked for.")
@click.option(
    "--seconds", type=click.FloatRange(10, 300), default=30, help="From a sensor; 30 by default."
)
@signal_options
def enroll(
    name: str,
    files: tuple[str, ...],
    method: str | None,
    weights: str | None,
    learn: bool,
    refuse_replays: bool,
    replace: bool,
    password: bool,
    seconds: float,
    far: float | None,
    sensor: str | None,
    mic: bool,
    device: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Store a person's template, from files or a sensor.

    30 s of signal is advised, and 10 s is enough. The recordings themselves are not kept.
    """
    _require_one({"FILE": files, "--sensor": sensor, "--mic": mic}, name)
    _keep_stdin_free(files, sensor, password)
    options: dict[str, Any] = {
        "method": method,
        "weights": weights,
        "far": far,
        "password": ask_secret("password", confirm=True) if password else None,
        "replace": replace,
        "learn": learn,
        "refuse_replays": refuse_replays,
    }
    stream = None if files else _listen(sensor, device, reading)

    from ecgbio.lock.results import person_json
    from ecgbio.pipeline import DEFAULT_METHOD, leads_of
    from ecgbio.saving.file import method_named

    lock = _lock(sensor, mic)
    if stream is None:
        reading = with_leads(reading, leads_of(method_named(method or DEFAULT_METHOD)))
        recordings = [one for file in files for one in ecgbio.io.read_all(file, **reading)]
        person = lock.enroll(name, recordings, **options)
    else:
        person = _run(partial(lock.begin_enroll, name, seconds, **options), stream)
    print_result(person_json(person), f"enrolled {person.name}", as_json)
    if person.advice and not as_json:
        say(person.advice)


@click.command(epilog="Example: ecgbio verify alice today.wav && echo welcome")
@click.argument("name")
@click.argument("file", required=False)
@click.option(
    "--password",
    is_flag=True,
    help="Ask for the fallback password; with a signal, only if that fails or can't be had.",
)
@explain_option
@signal_options
def verify(
    name: str,
    file: str | None,
    password: bool,
    explain: bool,
    far: float | None,
    sensor: str | None,
    mic: bool,
    device: str | None,
    as_json: bool,
    **reading: Any,
) -> Exit:
    """Check that a recording of 4 s is of NAME.

    A longer file is one try, and so is a sensor, which is heard for 3 to 12 s. If the password
    follows a near miss, the template learns from that.

    Three failed tries block the name for a minute, and each further block is twice as long. Exits
    with 0 if accepted, 1 if rejected, 3 if the signal is unusable, which costs no try, and 4 while
    blocked.
    """
    signals: dict[str, object] = {"FILE": file, "--sensor": sensor, "--mic": mic}
    _require_one(signals if any(signals.values()) else signals | {"--password": password}, name)
    _keep_stdin_free([file], sensor, password)
    lock = _lock(sensor, mic)

    def by_signal() -> Decision:
        if file:
            read = partial(ecgbio.read, file, **with_leads(reading, lock.leads(name)))
            return lock.verify(name, read, far=far)
        with _listen(sensor, device, reading) as stream:
            return _run(partial(lock.begin_verify, name, far=far), stream)

    def by_password() -> Decision:
        return lock.verify_password(name, ask_secret("password", confirm=False))

    attempt = by_signal if any(signals.values()) else by_password
    if password and attempt is by_signal:
        attempt = partial(
            _with_fallback, by_signal, by_password, lambda: lock.person(name), explain
        )
    return _report(attempt, ("accepted as {name}", "rejected as {name}"), explain, as_json)


@click.command(epilog="Example: ecgbio identify today.wav")
@click.argument("file", required=False)
@explain_option
@signal_options
def identify(
    file: str | None,
    explain: bool,
    far: float | None,
    sensor: str | None,
    mic: bool,
    device: str | None,
    as_json: bool,
    **reading: Any,
) -> Exit:
    """Print which enrolled person a recording is of, or "unknown".

    --far holds for the whole search. Blocked names are left out. Three searches in a row that
    find nobody block searching, but not verify. Exit codes are those of verify.
    """
    _require_one({"FILE": file, "--sensor": sensor, "--mic": mic})
    lock = _lock(sensor, mic)
    if file:
        attempt = partial(lock.identify, partial(read_for_everybody, lock, file, reading), far=far)
    else:
        stream = _listen(sensor, device, reading)
        attempt = partial(_run, partial(lock.begin_identify, far=far), stream)
    return _report(attempt, ("{name}", "unknown"), explain, as_json)


@click.command(
    epilog="Example: ecgbio monitor alice --mic\n\n"
    "\b\nExample: arecord -t raw -f S16_LE -r 44100 | ecgbio monitor alice - --fs 44100 --json"
)
@click.argument("name")
@click.argument("file", required=False)
@click.option(
    "--encoding",
    type=click.Choice(["s16le", "s32le", "f32le", "f64le"]),
    default="s16le",
    help="Of raw samples; s16le by default.",
)
@click.option(
    "--channels", type=click.IntRange(1, 8), default=1, help="Of raw samples; 1 by default."
)
@signal_options
def monitor(
    name: str,
    file: str | None,
    encoding: str,
    channels: int,
    far: float | None,
    sensor: str | None,
    mic: bool,
    device: str | None,
    as_json: bool,
    **reading: Any,
) -> Exit:
    """Keep checking that NAME holds the sensor. Print each change.

    The FILE "-" is raw samples on standard input, with --fs: sound, or an ECG below 8 kHz.
    Becoming present is a try like any other. The exit code is that of the last state: 0 present,
    1 someone else, 3 contact lost, 4 blocked.
    """
    file = file or (None if sensor or mic or sys.stdin.isatty() else "-")
    _require_one({"FILE": file, "--sensor": sensor, "--mic": mic}, name)
    lock = _lock(sensor or ("stdin" if file == "-" else None), mic)
    stream: Iterable[Chunk]
    if not file:
        stream = _listen(sensor, device, reading)
    elif file == "-":
        from ecgbio.sensors.built_in import read_pcm

        stream = read_pcm(sys.stdin.fileno(), encoding=encoding, channels=channels, **reading)
    else:
        stream = ecgbio.io.read_blocks(file, **with_leads(reading, lock.leads(name)))
    events = lock.monitor(name, stream, far=far)
    last = ecgbio.lock.Event(0.0, "lost")
    while True:
        try:
            with working("Checking..."):
                event = next(events, None)
        except ecgbio.EcgbioError as error:
            if last:  # A program that reads only the output must not be left with "present".
                _print_event(name, ecgbio.lock.Event(last.time, "lost", str(error)), as_json)
            raise
        if event is None:
            return EXIT_OF_STATE[last.state]
        _print_event(name, last := event, as_json)


def _print_event(name: str, event: Event, as_json: bool) -> None:
    detail = event.reason or (name if event else "someone else holds the sensor")
    line = f"{event.time:7.1f} s  {event.state:<7}  {detail}"
    print_result({"name": name, **asdict(event)}, line, as_json)


def _require_one(choices: dict[str, object], name: str = "") -> None:
    # Path.is_file would raise on a name that is too long for a file.
    if not any(choices.values()) and os.path.isfile(name):  # noqa: PTH113
        raise click.UsageError(f"{name} was taken as the NAME: give the person's name before it")
    if sum(map(bool, choices.values())) != 1:
        raise click.UsageError(f"give exactly one of: {', '.join(choices)}")


def _lock(sensor: str | None, mic: bool) -> Lock:
    """Give the lock, whose history then says where the signal came from."""
    is_microphone = mic or (sensor or "").partition(":")[0] == "mic"
    return ecgbio.lock.Lock().via("microphone" if is_microphone else "sensor" if sensor else "file")


def with_leads(reading: dict[str, Any], leads: tuple[str, ...] | None) -> dict[str, Any]:
    """Read the leads that a method needs, unless the user has chosen the channels."""
    return reading | {"channel": list(leads)} if leads and not reading["channel"] else reading


def read_for_everybody(lock: Lock, file: str, reading: dict[str, Any]) -> ecgbio.Recording:
    """A file with one lead can still find the people who need only one."""
    if leads := lock.leads():
        with suppress(ecgbio.ReadError):
            return ecgbio.read(file, **with_leads(reading, leads))
    return ecgbio.read(file, **reading)


def _listen(sensor: str | None, device: str | None, reading: Any) -> Stream:
    """Start listening. It comes before the slow imports, so that no signal is lost to them."""
    return open_sensor(sensor or "mic", device, **reading)


def _run(begin: Callable[[], Live[Result]], stream: Stream) -> Result:
    """Feed a live try or enrolment, with a bar and the heart rate on a terminal."""
    live = begin()
    with contact_bar(live.progress.needed) as show:
        return live.run(stream, lambda now: show(now.seconds, now.heart_rate))


def _keep_stdin_free(files: Collection[str | None], sensor: str | None, password: bool) -> None:
    """Otherwise the signal's first line, such as a CSV's header, would become the password."""
    if password and "-" in files:
        raise click.UsageError("the FILE - and --password both need standard input: name the file")
    if password and sensor and sensor.partition(":")[0] == "stdin":
        raise click.UsageError("--sensor stdin and --password both need standard input: give one")


def _with_fallback(
    by_signal: Callable[[], Decision],
    by_password: Callable[[], Decision],
    person: Callable[[], Person],
    explain: bool,
) -> Decision:
    """Ask for the password whatever keeps the signal from being accepted, and give one decision."""
    try:
        decision = by_signal()
    except (ecgbio.EcgbioError, OSError) as fault:
        if not person().has_password:
            raise
        say(str(fault))
        return by_password()
    if decision:
        return decision
    if not person().has_password:
        say("there is no password to fall back on: set one with `ecgbio password`")
        return decision
    say(str(decision.explanation) if explain else "the heartbeat was not recognised")
    _say_why(decision)
    return by_password()


def _say_why(decision: Decision) -> None:
    if decision.problem:
        say(decision.problem)
    if decision.replayed:
        say("the lock has seen this recording before: make a new one")


def _report(
    attempt: Callable[[], Decision], words: tuple[str, str], explain: bool, as_json: bool
) -> Exit:
    """Make a try, and print it in the ``words`` for acceptance or rejection."""
    from ecgbio.lock.results import LockedOutError, decision_json, describe_wait, refusal_json

    try:
        decision = attempt()
    except (ecgbio.UnusableSignalError, LockedOutError) as error:
        blocked = isinstance(error, LockedOutError)
        say(str(error) if blocked else f"unusable signal, which costs no try: {error}")
        if as_json:
            print_json(refusal_json(error))
        return Exit.LOCKED_OUT if blocked else Exit.UNUSABLE
    text = words[not decision].format(name=decision.name)
    if explain and decision.explanation is not None:
        grounds = str(decision.explanation)
        text = grounds if grounds.startswith(f"{text}: ") else f"{text}\n{grounds}"
    print_result(decision_json(decision, explain), text, as_json)
    _say_why(decision)
    if decision.blocked_for:
        say(f"too many failed tries: blocked for {describe_wait(decision.blocked_for)}")
    elif not decision:
        say(f"{decision.tries_left} {'try' if decision.tries_left == 1 else 'tries'} left")
    return Exit.DONE if decision else Exit.REJECTED


COMMANDS: list[click.Command] = [enroll, verify, identify, monitor]
