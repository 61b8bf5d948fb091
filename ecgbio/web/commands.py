"""The builder's commands: ``--on-accept``, which opens the door, and ``--on-event``."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from ecgbio.errors import InputError

log = logging.getLogger("ecgbio.web")
WINDOWS = os.name == "nt"
# Whole words that only a shell would understand.
SHELL_WORD = re.compile(r"[<>|&;]+|\d?>+\S+|\$\{?\w+\}?")
WINDOWS_PROGRAMS = (".com", ".exe", ".bat", ".cmd")  # all that it starts without a shell
CREATE_NEW_PROCESS_GROUP = 0x200  # subprocess has this name only on Windows


class Command:
    """Runs a command without a shell, so that no name can become part of a command line.

    A run starts when the one before it has ended, or has had ``head_start`` seconds. So quick runs
    keep their order, and one that hangs holds up no other.
    """

    def __init__(self, option: str, command: str, head_start: float = 0.0) -> None:
        try:
            words = shlex.split(command, posix=not WINDOWS)
        except ValueError as error:
            raise InputError(f"can't split {option} ({error}): check its quotes") from None
        words = [word.strip('"') for word in words] if WINDOWS else words
        if not words or not (program := _find_program(words[0])):
            raise InputError(
                f"{option} {command!r} names no program: give its whole path; a script needs "
                + ("its interpreter before it" if WINDOWS else "a #! line and chmod +x")
            )
        if any(map(SHELL_WORD.fullmatch, words)):
            raise InputError(
                f"{option} runs no shell: put redirections and $ECGBIO_NAME into a script"
            )
        self._option, self._words, self._head_start = option, [program, *words[1:]], head_start
        self._mutex, self._runs = threading.Lock(), list[threading.Thread]()
        self._next_may_start = threading.Event()
        self._next_may_start.set()

    def start(self, variables: dict[str, str], most_running: int | None = None) -> bool:
        """Start it unless so many runs are unfinished. Don't wait: it may hold a door open."""
        with self._mutex:
            self._runs = [run for run in self._runs if run.is_alive()]
            if most_running is not None and len(self._runs) >= most_running:
                return False
            turn, self._next_may_start = self._next_may_start, threading.Event()
            arguments = (variables, turn, self._next_may_start)
            # The sensor's thread is a daemon, and a thread that it starts would be one too.
            run = threading.Thread(None, self._run, "ecgbio-command", arguments, daemon=False)
            run.start()
            self._runs.append(run)
            return True

    def _run(
        self, variables: dict[str, str], turn: threading.Event, next_may_start: threading.Event
    ) -> None:
        environment = os.environ | variables
        environment.pop("ECGBIO_TOKEN", None)
        turn.wait()
        try:
            # It gets its own process group, so that Ctrl+C on the server can't leave the door open.
            process = subprocess.Popen(
                self._words,
                env=environment,
                stdin=subprocess.DEVNULL,
                start_new_session=not WINDOWS,
                creationflags=CREATE_NEW_PROCESS_GROUP if WINDOWS else 0,
            )
            with suppress(subprocess.TimeoutExpired):
                process.wait(self._head_start)
        except (OSError, ValueError) as error:
            log.error("error: %s failed: %s", self._option, error)
            return
        finally:
            next_may_start.set()
        if code := process.wait():
            log.error("error: %s failed with exit code %d", self._option, code)


def _find_program(name: str) -> str | None:
    """Give the whole path of a file that the system can start, so that what is checked is run."""
    for suffix in ("", *WINDOWS_PROGRAMS) if WINDOWS else ("",):
        if (found := shutil.which(name + suffix)) and _can_start(Path(found)):
            return str(Path(found).absolute())
    return None


def _can_start(file: Path) -> bool:
    if WINDOWS:
        return file.suffix.lower() in WINDOWS_PROGRAMS
    with suppress(PermissionError), file.open("rb") as content:
        head = content.read(64)
        return head.startswith(b"#!") or b"\0" in head  # A script names its interpreter.
    return True  # A compiled program need not be readable.
