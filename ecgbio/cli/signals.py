"""``inspect``, ``decode`` and ``encode``: look at a recording, and go between ECG and sound."""

from typing import TYPE_CHECKING, Any

import click

from ecgbio.cli.console import json_option, print_json, reading_options, say, working
from ecgbio.errors import InputError, UnusableSignalError

if TYPE_CHECKING:
    from ecgbio.recording import Recording


@click.command(epilog="Example: ecgbio inspect alice.wav --plot alice.png")
@click.argument("file")
@click.option("--plot", metavar="OUT.png", help="Draw the trace and its points: PNG, SVG or PDF.")
@json_option
@reading_options
def inspect(file: str, plot: str | None, as_json: bool, **reading: Any) -> None:
    """Show what a recording holds, and whether it can be used.

    FILE is an ECG or its sound; - is standard input. The exit code is 3 if it can't be used.

    --json gives the file's `kind`, `unit` and `fs`, which of sound is the sound's own rate; its
    `duration` and how much is `missing`, in seconds; the `span` from the lowest sample to the
    highest; the number of `beats`, their times `r` in seconds, and the `heart_rate` a minute;
    whether it is `usable`, and if not the `reason`.
    """
    from ecgbio import inspection
    from ecgbio.io import read, writing

    if plot == "-":
        raise InputError("the plot can't share standard output with the result: give a file's name")
    if plot is not None:
        writing.check_target(plot, file, inspection.PICTURES)
    with working(f"Inspecting {file}"):
        found = inspection.Inspection(_one_lead(read(file, **reading)))
        if plot is not None and found.ecg is not None:
            from ecgbio.plot.signals import save_inspection

            save_inspection(found, plot)
    if as_json:
        print_json(found.facts())
    elif found.ecg is not None:
        click.echo(found.summary())
    if found.reason:
        raise UnusableSignalError(found.reason)


@click.command(epilog="Example: ecgbio decode alice.wav -o alice.csv")
@click.argument("audio")
@click.option("-o", "--output", required=True, metavar="ECG.csv", help="- is standard output.")
@click.option("--channel", help="left, right, or a number from 0.  [default: the clearest]")
def decode(audio: str, output: str, channel: str | None) -> None:
    """Turn the sound of an FM sensor into an ECG.

    The CSV has time_s and ecg_mV at 300 Hz, and nan where there is no carrier.
    """
    from ecgbio.io import read, writing
    from ecgbio.stages.demodulators import demodulate

    writing.check_target(output, audio, (".csv", ".txt"))
    with working(f"Decoding {audio}"):
        ecg = demodulate(read(audio, channel=channel, kind="audio"))
        writing.write_ecg(ecg, output)
    if output != "-":
        say(f"wrote {output}: {ecg.duration:.1f} s at {ecg.fs:g} Hz")


@click.command(epilog="Example: ecgbio encode alice.csv -o alice.wav")
@click.argument("ecg")
@click.option(
    "-o", "--output", required=True, metavar="AUDIO.wav", help="WAV or FLAC; - is standard output."
)
@click.option("--rate", default=44_100, show_default=True, help="Rate of the sound in Hz.")
@click.option("--carrier", default=19_000.0, show_default=True, help="Pitch at 0 mV, in Hz.")
@reading_options
def encode(ecg: str, output: str, rate: int, carrier: float, **reading: Any) -> None:
    """Turn an ECG into the sound that an FM sensor would send."""
    from ecgbio.io import read, writing
    from ecgbio.stages.demodulators import modulate

    writing.check_target(output, ecg, (".wav", ".flac"))
    with working(f"Encoding {ecg}"):
        sound = modulate(_one_lead(read(ecg, **reading)), rate, carrier)
        writing.write_sound(sound, output)
    if output != "-":
        say(f"wrote {output}: {sound.duration:.1f} s at {rate} Hz")


def _one_lead(recording: "Recording") -> "Recording":
    if recording.kind == "ecg" and recording.n_channels > 1:
        raise InputError("this command takes one lead at a time: give only one with --channel")
    return recording


COMMANDS: list[click.Command] = [inspect, decode, encode]
