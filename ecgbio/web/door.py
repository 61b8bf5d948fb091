"""The builder's command, which runs after each acceptance."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import threading

from ecgbio.errors import InputError

log = logging.getLogger("ecgbio.web")
# Whole words that only a shell would understand.
SHELL_WORD = re.compile(r"[<>|&;]+|\d?>+\S+|\$\{?\w+\}?")


class DoorCommand:
    """Runs the command without a shell, so that no name can become part of a command line."""

    def __init__(self, command: str) -> None:
        try:
            words = shlex.split(command, posix=os.name == "posix")
        except ValueError as error:
            raise InputError(f"can't split --on-accept ({error}): check its quotes") from None
        self._words = words if os.name == "posix" else [word.strip('"') for word in words]
        if not words or not shutil.which(self._words[0]):
            raise InputError(f"--on-accept {command!r} names no program: give its whole path")
        if any(map(SHELL_WORD.fullmatch, words)):
            raise InputError(
                "--on-accept runs no shell: put redirections and $ECGBIO_NAME into a script"
            )

    def open(self, name: str, means: str) -> None:
        """Start it, and don't wait: it may hold the door for a while, and then close it."""
        threading.Thread(target=self._run, args=(name, means), name="ecgbio-door").start()

    def _run(self, name: str, means: str) -> None:
        environment = os.environ | {"ECGBIO_NAME": name, "ECGBIO_BY": means}
        environment.pop("ECGBIO_TOKEN", None)
        try:
            # It gets its own session, so that Ctrl+C on the server can't leave the door open.
            subprocess.run(
                self._words,
                env=environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                check=True,
            )
        except (OSError, ValueError, subprocess.CalledProcessError) as error:
            log.error("error: --on-accept failed: %s", error)
