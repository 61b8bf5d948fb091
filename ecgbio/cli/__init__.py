"""The ``ecgbio`` command. Its modules import the library late, so that ``--help`` is quick."""

import errno
import os
import sys
import warnings
from collections.abc import Sequence
from functools import lru_cache

import click

from ecgbio.cli import (
    calibrate,
    demo,
    evaluate,
    lock,
    people,
    plugins,
    sensors,
    serve,
    signals,
    train,
)
from ecgbio.cli.console import Exit, escape_what_cant_be_printed, say
from ecgbio.errors import EcgbioError, UnusableSignalError


class Commands(click.Group):
    """Takes the British spelling of a command too."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, "enroll" if cmd_name == "enrol" else cmd_name)


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Example: ecgbio demo\n\nExit codes: 0 done or accepted, 1 rejected, "
    "2 wrong call or unreadable file, 3 unusable signal, 4 locked out.",
)
@click.version_option(package_name="ecgbio")
def cli() -> None:
    """Recognise a person from four seconds of finger ECG. Not a medical device."""


for module in (demo, signals, evaluate, train, lock, people, calibrate, sensors, serve, plugins):
    for command in module.COMMANDS:
        cli.add_command(command)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit code. No failure exits with 0, or with a traceback."""
    # Each fold of a study may give the same warning, which is worth reading only once.
    say_once = lru_cache(say)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        try:
            escape_what_cant_be_printed()
            code = cli.main(argv, "ecgbio", standalone_mode=False)
            if sys.stdout:  # A service or pythonw may have none.
                sys.stdout.flush()
            return int(code or Exit.DONE)
        except (click.Abort, KeyboardInterrupt):
            say("interrupted")
            return Exit.INTERRUPTED
        except click.ClickException as error:
            error.show()
            return Exit.WRONG_CALL
        except Exception as error:
            if _has_lost_its_reader(error):
                # Python flushes once more as it exits, and would complain.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return Exit.WRONG_CALL
            if os.environ.get("ECGBIO_DEBUG"):
                raise
            say("error: " + " ".join(_describe(error).split()))
            return Exit.UNUSABLE if isinstance(error, UnusableSignalError) else Exit.WRONG_CALL


def _has_lost_its_reader(error: Exception) -> bool:
    """Windows calls a closed pipe an invalid argument, as it does much else: so try it again."""
    if isinstance(error, OSError) and error.errno == errno.EINVAL and sys.stdout:
        try:
            sys.stdout.flush()
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def _describe(error: Exception) -> str:
    if isinstance(error, EcgbioError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}; set ECGBIO_DEBUG=1 to see where"
