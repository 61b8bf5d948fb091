"""``ecgbio serve``."""

from __future__ import annotations

import logging
import os
import signal
from contextlib import nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgbio.cli.console import can_print, pop_reading, reading_options, say
from ecgbio.cli.sensors import sensor_option
from ecgbio.errors import InputError

if TYPE_CHECKING:
    from ecgbio.web.server import Server
    from ecgbio.web.settings import Settings

LIBRARIES = ("fastapi", "ifaddr", "segno", "uvicorn", "websockets")
SHORTEST_TOKEN = 16
PEM_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command(
    epilog="Example: ecgbio serve --demo\n\n"
    "\b\nExample: ecgbio serve --listen --sensor serial --far 0.001 --on-accept ./open-door"
)
@click.option(
    "--host",
    default="127.0.0.1",
    help="Address to listen on; by default this computer only. 0.0.0.0 lets a phone in, with TLS.",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, help="8000; 0 is any free one."
)
@click.option("--demo", is_flag=True, help="Simulated people, in a store that is thrown away.")
@click.option("--listen", is_flag=True, help="Judge each touch of --sensor, even with no page.")
@click.option(
    "--far", type=float, help="False accept rate of every try, as a fraction; 0.001 suits a door."
)
@click.option(
    "--on-accept", metavar="COMMAND", help="Run this after an acceptance, with ECGBIO_NAME set."
)
@click.option(
    "--on-event",
    metavar="COMMAND",
    help="Run this with ECGBIO_EVENT set to accepted, rejected, blocked or fault.",
)
@click.option("--allow-files", is_flag=True, help="Never ask a try from a file for the token.")
@click.option(
    "--allow-host",
    "other_hosts",
    multiple=True,
    metavar="NAME",
    help="Another name under which browsers reach it, as through a proxy.",
)
@click.option("--cert", "certificate", type=PEM_FILE, help="Your own certificate, in PEM.")
@click.option("--key", type=PEM_FILE, help="Its key, if that is in another file.")
@sensor_option
@reading_options
def serve(**options: Any) -> None:
    """Serve a lock screen, a page to manage people, and a JSON API.

    The signal comes from the browser's microphone, or else from --sensor. Managing people needs a
    token: ECGBIO_TOKEN, or one that is made at the start and printed in a link.
    """
    from ecgbio.web.settings import Settings

    options["reading"] = pop_reading(options)
    if own_token := os.environ.get("ECGBIO_TOKEN"):
        options["token"] = own_token
    settings = Settings(**options)
    if missing := [name for name in LIBRARIES if not find_spec(name)]:
        raise InputError(f"the server needs the extra ecgbio[web]: pip install {' '.join(missing)}")
    if len(settings.token) < SHORTEST_TOKEN:
        say(f"warning: ECGBIO_TOKEN could be guessed: use {SHORTEST_TOKEN} random characters")

    from ecgbio.lock import Lock
    from ecgbio.web.demo import demo_lock
    from ecgbio.web.network import bind
    from ecgbio.web.server import Server

    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("ecgbio.web").setLevel(logging.INFO)
    _stop_cleanly_on_signals()
    with (
        suppress(KeyboardInterrupt),
        bind(settings.host, settings.port) as listener,
        demo_lock() if settings.demo else nullcontext(Lock()) as lock,
    ):
        server = Server(lock, settings, listener)
        announce(server, settings, show_token=not own_token)
        server.serve_forever()


def _stop_cleanly_on_signals() -> None:
    """Treat SIGTERM and a closed terminal as Ctrl+C, which releases the sensor and the demo."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not nohup
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def announce(server: Server, settings: Settings, show_token: bool) -> None:
    """Print the links, and for a phone a QR code."""
    import segno

    from ecgbio.web.network import fingerprint

    # After the #, which a browser never sends. The user's own token stays out of logs.
    token = f"#token={settings.token}" if show_token else ""
    managing = f"{server.link}/people{token}"
    click.echo(f"Lock screen:    {server.link}/{'' if settings.is_exposed else token}")
    click.echo(f"Manage people:  {managing}")
    if not settings.on_loopback and can_print("▀▄█"):
        click.echo("\nTo manage people from a phone on this network, scan:")
        segno.make(managing, error="L").terminal(compact=True, border=2)
    if server.certificate and not settings.certificate:
        click.echo("The browser will warn of the certificate. Go on if its SHA-256 fingerprint is")
        click.echo(fingerprint(server.certificate))
        click.echo("If a phone still refuses it, give a certificate that it trusts with --cert.")
    if settings.demo:
        say("The people are simulated, and your own store is left alone.")
    if settings.listen:
        say("Waiting for a touch of the sensor.")
    say("Press Ctrl+C to stop.")


COMMANDS: list[click.Command] = [serve]
