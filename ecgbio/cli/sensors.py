"""``sensors`` and ``record``, and the option ``--sensor`` of the other commands."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from ecgbio.cli.console import json_option, print_json, reading_options, say, working
from ecgbio.errors import InputError

if TYPE_CHECKING:
    from ecgbio.sensors.stream import Stream

SOUND_FILES, ECG_FILES = (".wav", ".flac"), (".csv", ".txt")

sensor_option = click.option(
    "--sensor",
    metavar="NAME[:ADDRESS]",
    help="A live sensor from `ecgbio sensors`: mic, serial:/dev/ttyUSB0, polar or stdin.",
)


def open_sensor(spec: str, device: str | None = None, **reading: Any) -> Stream:
    """Start listening, until the command ends. Call it before the slow imports."""
    from ecgbio.sensors.stream import listen

    return click.get_current_context().with_resource(listen(device, sensor=spec, **reading))


@contextmanager
def contact_bar(seconds: float) -> Iterator[Callable[[float, float], None]]:
    """Give a function that shows the seconds done and the heart rate, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done, rate: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    columns = ("{task.description}", BarColumn(), "{task.completed:.0f} of {task.total:.0f} s")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Hold both electrodes", total=seconds)

        def show(done: float, rate: float) -> None:
            words = "Hold both electrodes" if math.isnan(rate) else f"{rate:3.0f} beats a minute"
            bar.update(task, completed=done, description=f"{words:<20}")

        yield show


@click.command(epilog="Example: ecgbio sensors")
@json_option
def sensors(as_json: bool) -> None:
    """List the kinds of sensor, and the devices that each finds.

    Each name at the start of a line is a value for --sensor.
    """
    from ecgbio.sensors.stream import discover

    with working("Looking for sensors"):
        kinds = discover()
    if as_json:
        print_json(kinds)
        return
    for kind in kinds:
        click.echo(f"{click.style(kind['name'].ljust(7), bold=True)} {kind['summary']}")
        for device in kind["devices"]:
            click.echo(f"  {device['sensor']}  {device['description']}")
        if kind["problem"]:
            click.echo(f"  ({kind['problem']})")


@click.command(epilog="Example: ecgbio record --sensor serial:/dev/ttyUSB0 -o alice.csv")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="CSV for the ECG; WAV or FLAC for a microphone's sound. - is standard output.",
)
@click.option("--seconds", type=click.FloatRange(1, 3600), default=30, help="30 by default.")
@click.option("--at-once", is_flag=True, help="Don't wait for heartbeats: to look into a fault.")
@sensor_option
@reading_options
def record(output: str, seconds: float, at_once: bool, sensor: str | None, **reading: Any) -> None:
    """Save what a sensor gives, by default the microphone.

    It waits up to 20 s for heartbeats, and lets the sensor settle. The file is not encrypted, and
    whoever has it can present it to a lock.
    """
    stream = open_sensor(sensor or "mic", **reading)

    from ecgbio.io import writing
    from ecgbio.sensors.stream import PATIENCE, take
    from ecgbio.stages.demodulators import demodulate

    writing.check_target(output, "-", ECG_FILES + SOUND_FILES)
    as_sound = output.lower().endswith(SOUND_FILES)

    def check(block: Any) -> Any:
        if as_sound and getattr(block, "kind", None) == "ecg":
            raise InputError(f"this sensor gives no sound for {output}: end its name with .csv")
        return block

    with contact_bar(seconds) as show:
        signal = take(map(check, stream), seconds, None if at_once else PATIENCE, show)
    if as_sound:
        writing.write_sound(signal, output)
    else:
        signal = demodulate(signal)
        writing.write_ecg(signal, output)
    if output != "-":
        say(f"wrote {output}: {signal.duration:.1f} s at {signal.fs:g} Hz")


COMMANDS: list[click.Command] = [sensors, record]
