"""``calibrate``: make the false accept rate hold on this sensor, with guests or without."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

import ecgbio
from ecgbio.cli.console import Exit, counted, json_option, print_result, reading_options, say
from ecgbio.cli.lock import read_for_everybody
from ecgbio.cli.sensors import contact_bar, open_sensor, sensor_option

if TYPE_CHECKING:
    from ecgbio.lock import Calibration, Lock
    from ecgbio.recording import Recording
    from ecgbio.sensors.stream import Stream

CHANGEOVER = 120  # seconds to wait for a guest, who may have to put on a strap
LETTING_GO = 30  # seconds to wait for a guest to let go


@click.command(
    epilog="Example: ecgbio calibrate --guests 4 --sensor serial\n\n"
    "Example: ecgbio calibrate --guest bob.csv --guest carol.csv"
)
@click.argument("more", nargs=-1, metavar="[FILE]...")
@click.option("--guest", "files", multiple=True, metavar="FILE", help="A file for each guest.")
@click.option(
    "--guests",
    type=click.IntRange(2, 100),
    metavar="N",
    help="So many guests touch the sensor, one after the other.",
)
@click.option("--seconds", type=click.FloatRange(4, 60), default=12, help="Of each; 12 by default.")
@sensor_option
@click.option("--mic", is_flag=True, help="The same as --sensor mic.")
@click.option("--device", help="The microphone's number, or part of its name.")
@reading_options
@json_option
def calibrate(
    more: tuple[str, ...],
    files: tuple[str, ...],
    guests: int | None,
    seconds: float,
    sensor: str | None,
    mic: bool,
    device: str | None,
    as_json: bool,
    **reading: Any,
) -> Exit:
    """Make the false accept rate hold on this sensor. It is never loosened.

    Two or more guests, better four, touch the sensor for some seconds. They are not enrolled, and
    their signal is not kept. The exit code is 3 if too few are usable, and then nothing changes.

    Without guests, it adapts to the enrolled people, of whom it takes three. Run that again when
    many more have enrolled.
    """
    if more and not files:
        raise click.UsageError(f"a guest's file needs --guest: give --guest {more[0]}")
    if files and (guests or sensor or mic):
        raise click.UsageError("give either --guest FILE, or --guests N with --sensor NAME")
    if bool(guests) != bool(sensor or mic) or (sensor and mic):
        raise click.UsageError("give --guests N together with one of: --sensor, --mic")
    if not (files or guests) and any(value is not None for value in reading.values()):
        raise click.UsageError("there is nothing to read: give --guest FILE, or --guests N")
    lock = ecgbio.lock.Lock()
    if guests:
        stream = open_sensor(sensor or "mic", device, **reading)
        groups = lock.calibrate(_hear(lock, stream, guests, seconds))
    elif files:
        groups = lock.calibrate(read_for_everybody(lock, file, reading) for file in files + more)
    else:
        groups = lock.calibrate()
    print_result([asdict(group) for group in groups], "\n".join(map(_line, groups)), as_json)
    in_vain = (files or guests) and not any(group.calibrated for group in groups)
    return Exit.UNUSABLE if in_vain else Exit.DONE


def _hear(lock: Lock, stream: Stream, guests: int, seconds: float) -> Iterator[list[Recording]]:
    """Give each guest's signal. If the sensor fails, the guests so far still count."""
    for number in range(1, guests + 1):
        try:
            if number > 1:
                say("let go of the sensor")
                _wait_for_letting_go(lock, stream)
            say(f"guest {number} of {guests}: hold the sensor for {seconds:g} s")
            yield _hear_one(lock, stream, seconds)
        except ecgbio.UnusableSignalError as fault:
            say(str(fault))
            yield []
        except ecgbio.ReadError as fault:
            if number == 1:
                raise
            say(f"warning: left out guest {number} and any after: {fault}")
            return


def _hear_one(lock: Lock, stream: Stream, seconds: float) -> list[Recording]:
    from ecgbio.sensors.stream import seconds_of

    live, waited = lock.begin_guest(seconds), 0.0
    with contact_bar(seconds) as show:
        for block in stream:
            now = live.feed(block)
            show(now.seconds, now.heart_rate)
            waited += seconds_of(block)
            if now.done and (now.seconds or waited >= CHANGEOVER):
                break
            if now.done:  # Nobody has come yet.
                live = lock.begin_guest(seconds)
    return live.finish()


def _wait_for_letting_go(lock: Lock, stream: Stream) -> None:
    """Read on until the heartbeats stop, so that the same guest is not heard again."""
    live = lock.begin_guest(LETTING_GO)
    for block in stream:
        if (now := live.feed(block)).problem or now.done:
            return


def _line(group: Calibration) -> str:
    return (
        f"{'calibrated' if group.calibrated else 'not calibrated'}: "
        f"{counted(group.people, 'person', 'people')} with {group.method or 'their own pipeline'}"
        + (", on a chest strap" if group.placement else "")
        + (f", by {group.guests} guests" if group.guests else "")
    )


COMMANDS: list[click.Command] = [calibrate]
