"""``ecgbio plugins``."""

import shutil
import textwrap
import warnings

import click

from ecgbio.cli.console import json_option, print_json
from ecgbio.errors import EcgbioWarning


@click.command(epilog="Example: ecgbio plugins --json")
@json_option
def plugins(as_json: bool) -> None:
    """List the stages, methods, readers, sensors and data sets.

    A plugin that fails to load, or takes a name in use, is named at the end.
    """
    from ecgbio.registry import registry

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EcgbioWarning)  # the problems are part of the result here
        catalogue = registry().catalogue()
    rows = [
        {"kind": kind, "name": name, "provider": entry.provider, "summary": entry.summary}
        for kind, entries in catalogue.items()
        for name, entry in sorted(entries.items())
    ]
    if as_json:
        print_json({"registered": rows, "problems": registry().problems})
        return
    _print_table(rows)
    if registry().problems:
        click.echo("\n  ".join(["\nProblems:", *registry().problems]))


def _print_table(rows: list[dict[str, str]]) -> None:
    rows = [{column: column.upper() for column in rows[0]}, *rows]
    widths = {key: max(len(row[key]) for row in rows) + 2 for key in ("kind", "name", "provider")}
    room = max(20, shutil.get_terminal_size((160, 24)).columns - sum(widths.values()))
    for row in rows:
        start = "".join(row[key].ljust(width) for key, width in widths.items())
        click.echo((start + textwrap.shorten(row["summary"], room, placeholder="...")).rstrip())


COMMANDS: list[click.Command] = [plugins]
