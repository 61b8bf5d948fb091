"""The standard streams, also as Windows gives them: a pipe there has the system's code page."""

import errno
import io
import json
import os
import sys

import click
import pytest

from ecgbio.cli import console, main
from ecgbio.io.writing import write_ecg
from ecgbio.lock import Lock

SECRET = "pässwörd 上李"  # In UTF-16, 上 has the byte of a line's end.


def pipe(content=b"", encoding="cp1252", errors="surrogateescape"):
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors, newline="\n")


@pytest.fixture
def run(monkeypatch):
    def run(*words, typed=b"", encoding="cp1252"):
        monkeypatch.setattr(sys, "stdin", pipe(typed, encoding))
        monkeypatch.setattr(sys, "stdout", output := pipe(encoding=encoding))
        return main(words), output.buffer.getvalue()

    return run


@pytest.mark.parametrize(
    ("encoding", "spelt"), [("cp1252", b"Zo\xeb \\u674e"), ("utf-8", "Zoë 李".encode())]
)
def test_a_name_outside_the_code_page_is_escaped(run, alice, tmp_path, encoding, spelt):
    name, file = "Zoë 李", str(tmp_path / "ecg.csv")
    write_ecg(alice.record(30), file)
    assert run("enroll", name, file, encoding=encoding) == (0, b"enrolled %s\n" % spelt)
    write_ecg(alice.record(4, take=1), file)
    assert run("verify", name, file, encoding=encoding) == (0, b"accepted as %s\n" % spelt)
    assert run("identify", file, encoding=encoding) == (0, spelt + b"\n")
    assert run("people", encoding=encoding) == (0, spelt + b"\n")
    assert run("history", encoding=encoding)[1].count(spelt) == 3
    assert json.loads(run("remove", name, "--json", encoding=encoding)[1])["name"] == name


def test_a_files_name_that_is_no_text_keeps_its_bytes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", output := pipe(encoding="utf-8", errors="strict"))
    console.escape_what_cant_be_printed()
    click.echo(b"caf\xe9.csv".decode(errors="surrogateescape"))
    assert output.buffer.getvalue() == b"caf\xe9.csv\n"


@pytest.mark.parametrize(("encoding", "able"), [("cp1252", False), ("cp437", True), ("utf8", True)])
def test_it_knows_whether_a_qr_code_can_be_printed(monkeypatch, encoding, able):
    monkeypatch.setattr(sys, "stdout", pipe(encoding=encoding))
    assert console.can_print("▀▄█") == able


@pytest.mark.parametrize(
    ("secret", "encoding"),
    [*((SECRET, e) for e in ("utf-8", "utf-8-sig", "utf-16")), ("pässwörd €", "cp1252")],
)
def test_a_secret_is_the_same_however_it_was_saved(monkeypatch, secret, encoding):
    monkeypatch.setattr(sys, "stdin", pipe(f"{secret}\r\nmore\r\n".encode(encoding)))
    monkeypatch.setattr(sys, "platform", "win32")
    assert console.ask_secret("passphrase", confirm=True) == secret


def test_elsewhere_a_byte_order_mark_stays_part_of_a_password(monkeypatch):
    monkeypatch.setattr(sys, "stdin", pipe("correct horse\n".encode("utf-8-sig")))
    monkeypatch.setattr(sys, "platform", "linux")
    assert console.ask_secret("password", confirm=False) == "\ufeffcorrect horse"


def test_a_password_from_a_pipe_is_the_one_that_the_page_takes(run, lock):
    assert run("password", "alice", typed=SECRET.encode())[0] == 0
    assert Lock().verify_password("alice", SECRET)


@pytest.mark.parametrize("content", [b"p\xe4sswort\n", b"\xff\xfep\0a"])
def test_a_secret_that_is_no_text_gets_a_message(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", pipe(content, "utf-8", "strict"))
    with pytest.raises(click.UsageError, match="give UTF-8"):
        console.ask_secret("password", confirm=False)


def test_nobody_is_prompted_through_windows_nul_or_a_closed_input(monkeypatch):
    class Nul(io.FileIO):
        def isatty(self):
            return True

    monkeypatch.setattr(click, "prompt", lambda *_, **__: "typed at a console")
    with io.TextIOWrapper(io.BufferedReader(Nul(os.devnull))) as nul:
        for stdin in (nul, None):
            with monkeypatch.context() as patch, pytest.raises(click.UsageError, match="no passw"):
                patch.setattr(sys, "platform", "win32")
                patch.setattr(sys, "stdin", stdin)
                console.ask_secret("password", confirm=False)


def test_a_command_needs_no_standard_output(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["people", "--json"]) == 0


def test_windows_closed_pipe_ends_the_command_quietly(tmp_path, capsys, monkeypatch):
    class ClosedPipe(io.FileIO):
        def write(self, content):
            if content and os.path.sameopenfile(self.fileno(), same.fileno()):
                raise OSError(errno.EINVAL, "Invalid argument")
            return len(content)

    with (
        (tmp_path / "pipe").open("wb") as same,
        io.TextIOWrapper(io.BufferedWriter(ClosedPipe(same.name, "w")), "utf-8") as output,
        monkeypatch.context() as patch,
    ):
        patch.setattr(sys, "stdout", output)
        assert main(["people", "--json"]) == 2
    assert capsys.readouterr().err == ""
