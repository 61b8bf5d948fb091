"""What all commands share: results on standard output, messages on standard error, exit codes."""

import codecs
import io
import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Exit(IntEnum):
    DONE = 0
    REJECTED = 1
    WRONG_CALL = 2
    UNUSABLE = 3
    LOCKED_OUT = 4
    INTERRUPTED = 130


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of ``ecgbio.read``; collect them with ``**reading``, and pass them on."""
    for option in (
        click.option(
            "--placement",
            type=click.Choice(["chest"]),
            help="Mark it as a chest strap's, where the file or sensor doesn't say.",
        ),
        click.option(
            "--channel",
            multiple=True,
            callback=lambda context, parameter, given: ",".join(given) or None,
            help="Channel or recording to take: its label, or number from 0. For two leads: I,II.",
        ),
        click.option("--gain", type=float, help="Counts per unit, for a file of raw counts."),
        click.option("--unit", help="mV, uV or V, where the file doesn't say."),
        click.option("--fs", type=float, help="Sampling rate in Hz, where the file doesn't say."),
    ):
        command = option(command)
    return command


def pop_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Take those of ``reading_options`` out of a command's other options."""
    return {name: options.pop(name) for name in ("fs", "unit", "gain", "channel", "placement")}


def output_option(*names: str, **settings: Any) -> Decorator:
    """An option for a file to write, which is refused before the long work and not after it."""
    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    return click.option(*names, type=kind, callback=in_a_folder, **settings)


def in_a_folder(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and not path.absolute().parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}: make it first")
    return path


def ask_secret(what: str, *, confirm: bool) -> str:
    """Read a password from the terminal, or as one line of standard input.

    It is never an argument, which other users could read in the list of processes.
    """
    if not _stdin_is_terminal():
        if not (line := _read_line(what).rstrip("\r\n")):
            raise click.UsageError(f"no {what} came on standard input")
        return line
    prompt = what.capitalize()
    return str(click.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True))


def _stdin_is_terminal() -> bool:
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    # Windows calls NUL a terminal too. Python opens that as a plain file, and a console otherwise.
    raw = getattr(getattr(sys.stdin, "buffer", None), "raw", None)
    return not (sys.platform == "win32" and isinstance(raw, io.FileIO))


def _read_line(what: str) -> str:
    """Read standard input as UTF-8 if it is that, so that a secret is the same on every system.

    Windows' programs also write a byte order mark, UTF-16, or the system's code page.
    """
    if not isinstance(sys.stdin, io.TextIOWrapper):
        return sys.stdin.readline() if sys.stdin else ""
    line: bytes = sys.stdin.buffer.readline()
    with suppress(UnicodeDecodeError):
        # Elsewhere a mark stays, since stored passwords may begin with one.
        return line.decode("utf-8-sig" if sys.platform == "win32" else "utf-8")
    try:
        if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            # There, the byte that ended the line can be half of any character.
            whole: bytes = line + sys.stdin.buffer.read()
            return whole.decode("utf-16").partition("\n")[0]
        return line.decode(sys.stdin.encoding, sys.stdin.errors or "strict")
    except UnicodeDecodeError:
        raise click.UsageError(f"the {what} on standard input is no text: give UTF-8") from None


def escape_what_cant_be_printed() -> None:
    """Have the output spell a character that its encoding lacks as ``\\u674e``, and not fail.

    The encoding itself stays, since programs that read the output expect the system's.
    """
    codecs.register_error("ecgbio.escape", _escape)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Python does this for standard error.
        sys.stdout.reconfigure(errors="ecgbio.escape")


def _escape(error: UnicodeError) -> tuple[str | bytes, int]:
    """The bytes of a file's name that were no text go out as they came in."""
    assert isinstance(error, UnicodeEncodeError)
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)


def can_print(text: str) -> bool:
    """Whether standard output would show this without escapes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding) == text


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    click.echo(message, err=True)


def counted(number: int, one: str, several: str) -> str:
    return f"{number} {one if number == 1 else several}"


def print_json(result: Any) -> None:
    """Print one line of strict JSON, in which NaN is null."""
    click.echo(json.dumps(_plain(result), allow_nan=False))


def print_result(result: Any, text: str, as_json: bool) -> None:
    """Print a result for a program, or its text for a person."""
    if as_json:
        print_json(result)
    else:
        click.echo(text)


@contextmanager
def working(message: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner during long work, on a terminal only. It gives a way to change the message."""
    if not sys.stderr.isatty():
        yield lambda message: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(message)) as status:
        yield lambda message: status.update(Text(message))


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """Give a function that takes a task and its share done: bars on a terminal, else lines."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    shown: dict[str, Any] = {}

    def as_line(task: str, share: float) -> None:
        if shown.get(task) != (quarter := int(4 * share)):
            shown[task] = quarter
            say(f"{task}: {25 * quarter}%")

    def as_bar(task: str, share: float) -> None:
        if task not in shown:
            shown[task] = bars.add_task(escape(task), total=1)
        bars.update(shown[task], completed=share)

    if not sys.stderr.isatty():
        yield as_line
        return
    with Progress(console=Console(stderr=True)) as bars:
        yield as_bar


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
