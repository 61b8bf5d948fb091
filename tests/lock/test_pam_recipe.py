"""examples/pam under real PAM. pam_wrapper makes it read its services from a folder of the test."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from ecgbio.lock import Lock

pytestmark = pytest.mark.posix("PAM")

PROJECT = Path(__file__).parents[2]
RECIPE = PROJECT / "examples/pam"
FS = 300
# As Debian's own, with pam_wrapper's file of passwords in the place of pam_unix.
COMMON_AUTH = """auth [success=1 default=ignore] {matrix} passdb={passwords}
auth requisite pam_deny.so
auth required pam_permit.so
"""


@pytest.fixture
def board():
    """The two ends of a pseudo-terminal, which stands for a board on a serial port."""
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    yield ours, os.ttyname(theirs)
    os.close(ours)
    os.close(theirs)


@pytest.fixture
def script(tmp_path, board):
    """The recipe's script, with only its settings changed."""
    command, path = tmp_path / "ecgbio", tmp_path / "ecgbio-pam"
    run = f'exec "{sys.executable}" -m ecgbio "$@"'
    command.write_text(f'#!/bin/sh\nPYTHONPATH="${{PYTHONPATH:-{PROJECT}}}" {run}\n')
    text = (RECIPE / "ecgbio-pam").read_text()
    for name, value in {
        "ECGBIO": command,
        "STORE": os.environ["ECGBIO_HOME"],
        "KEY": os.environ["ECGBIO_KEY_FILE"],
        "SENSOR": f"serial:{board[1]}",
    }.items():
        text, count = re.subn(rf"(?m)^{name}=.*", f"{name}={value}", text)
        assert count == 1
    path.write_text(text)
    for file in (command, path):
        file.chmod(0o700)
    return path


@pytest.fixture
def log_in(tmp_path, board, script):
    """Logs in while somebody's ECG comes from the board, and gives the outcome and the messages."""
    matrix = next(Path("/usr/lib").glob("*/pam_wrapper/pam_matrix.so"), None)
    if not (matrix and shutil.which("pamtester")):
        missing = "needs pamtester and libpam-wrapper"
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(missing)
    services, passwords = tmp_path / "pam.d", tmp_path / "passwords"
    services.mkdir()
    passwords.write_text("alice:secret:ecgbio-test\nrescue:secret:ecgbio-test\n")
    auth = (RECIPE / "ecgbio-auth").read_text().replace("/usr/local/sbin/ecgbio-pam", str(script))
    (services / "ecgbio-auth").write_text(auth)
    (services / "common-auth").write_text(COMMON_AUTH.format(matrix=matrix, passwords=passwords))
    (services / "other").write_text("auth required pam_deny.so\n")
    # The guide's two lines. Absolute paths keep PAM from looking in the machine's own folder.
    included = re.findall(r"(?m)^@include (.*)", (RECIPE / "README.md").read_text())
    (services / "ecgbio-test").write_text("".join(f"@include {services / i}\n" for i in included))
    environment = {
        "PATH": os.environ["PATH"],
        "LD_PRELOAD": "libpam_wrapper.so",
        "PAM_WRAPPER": "1",
        "PAM_WRAPPER_SERVICE_DIR": str(services),
    }

    def log_in(user, person=None, password="secret", options=()):
        (tmp_path / "typed").write_text(f"{password}\n")
        command = ["pamtester", *options, "ecgbio-test", user, "authenticate"]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with (
            (tmp_path / "typed").open() as typed,
            subprocess.Popen(command, env=environment, stdin=typed, **output) as login,
        ):
            if person:
                hold(board[0], person, login)
            return login.wait(90) == 0, login.stdout.read()

    return log_in


def hold(port, person, login):
    """Send a person's ECG as lines with a clock, at five times its speed, until the login ends."""
    samples = person.record(120, take=1).samples
    for start in range(0, len(samples), FS // 10):
        if login.poll() is not None:
            return
        lines = (f"{1000 * i / FS:.3f},{samples[i]:.4f}\n" for i in range(start, start + FS // 10))
        with suppress(BlockingIOError):  # Nobody has opened the port yet.
            os.write(port, "".join(lines).encode())
        time.sleep(0.02)


def test_a_login_takes_both_the_password_and_the_heartbeat(lock, log_in, script, alice, stranger):
    accepted, said = log_in("alice", alice)
    assert accepted and "Hold both electrodes" in said, said
    accepted, said = log_in("alice", stranger)
    assert not accepted and "rejected as alice" in said, said
    assert not log_in("alice", alice, password="wrong")[0]
    assert not log_in("alice", alice, options=["-I", "rhost=localhost"])[0]
    shown = subprocess.run([script, "history", "alice"], capture_output=True, text=True, check=True)
    results = [line.split()[3] for line in shown.stdout.splitlines()]
    assert results == ["enrolled", "accepted", "rejected"]


def test_a_fault_refuses_the_listed_user_but_not_the_rescue_account(lock, log_in, script, board):
    script.write_text(script.read_text().replace(board[1], str(script.with_name("unplugged"))))
    accepted, said = log_in("alice")
    assert not accepted and "unplugged" in said and Lock().person("alice").tries_left == 3
    script.unlink()
    assert not log_in("alice")[0]
    assert log_in("rescue")[0] and not log_in("rescue", password="wrong")[0]
