"""The commands that look after the lock: its people, their passwords, its history and backups."""

from pathlib import Path

import click

import ecgbio
from ecgbio.cli.console import (
    ask_secret,
    counted,
    in_a_folder,
    json_option,
    print_json,
    print_result,
    say,
)


@click.command(epilog="Example: ecgbio people --json")
@json_option
def people(as_json: bool) -> None:
    """List who is enrolled, one name a line.

    Whether each one's false accept rate (FAR) was checked on this sensor, what was learnt, and any
    block go to standard error.
    """
    from ecgbio.lock.results import describe_check, describe_wait, person_json

    everybody = ecgbio.lock.Lock().people()
    if as_json:
        print_json([person_json(person) for person in everybody])
        return
    if not everybody:
        say("nobody is enrolled: run `ecgbio enroll`")
    for person in everybody:
        click.echo(person.name)
        say(f"  {describe_check(person)}")
        if person.learnt_tries:
            tries = counted(person.learnt_tries, "try", "tries")
            days = counted(person.learnt_days, "day", "days")
            off = "" if person.learn else "; learning is off"
            say(f"  learnt from {tries} on {days}, last on {person.last_learnt}{off}")
        if person.blocked_for:
            say(f"  blocked for {describe_wait(person.blocked_for)}")


@click.command(epilog="Example: ecgbio learning alice off")
@click.argument("name")
@click.argument("state", type=click.Choice(["on", "off"]))
@json_option
def learning(name: str, state: str, as_json: bool) -> None:
    """Turn learning from tries on or off for NAME.

    What was learnt stays until `ecgbio forget`.
    """
    ecgbio.lock.Lock().set_learning(name, state == "on")
    print_result({"name": name, "learn": state == "on"}, f"learning is {state} for {name}", as_json)


@click.command(epilog="Example: ecgbio forget alice")
@click.argument("name")
@json_option
def forget(name: str, as_json: bool) -> None:
    """Drop what was learnt of NAME, and keep the enrolment."""
    ecgbio.lock.Lock().forget(name)
    print_result({"name": name, "forgotten": True}, f"dropped what was learnt of {name}", as_json)


@click.command(epilog="Example: ecgbio remove alice")
@click.argument("name")
@json_option
def remove(name: str, as_json: bool) -> None:
    """Erase a person from the store, and their name from its history."""
    ecgbio.lock.Lock().via("command").remove(name)
    print_result({"name": name, "removed": True}, f"removed {name}", as_json)


@click.command(epilog="Example: ecgbio password alice")
@click.argument("name")
@click.option("--remove", is_flag=True, help="Remove the password.")
@json_option
def password(name: str, remove: bool, as_json: bool) -> None:
    """Set or change NAME's fallback password, which is asked for.

    The enrolment and what was learnt stay as they are.
    """
    lock = ecgbio.lock.Lock().via("command")
    name = lock.person(name).name  # A wrong name is refused before anything is typed.
    lock.set_password(name, None if remove else ask_secret("password", confirm=True))
    text = f"{'removed' if remove else 'set'} the password of {name}"
    print_result({"name": name, "has_password": not remove}, text, as_json)


@click.command(epilog="Example: ecgbio history alice")
@click.argument("name", required=False)
@json_option
def history(name: str | None, as_json: bool) -> None:
    """List the lock's tries, blocks and changes, or only NAME's.

    Each line has the time, the action, its result, by which way it came, and the name. A change is
    an enrolment, a removal, a password or a restore. The last 250 each of acceptances, rejections,
    blocks and changes are kept.
    """
    from ecgbio.lock.results import entry_json

    entries = ecgbio.lock.Lock().history(name)
    if as_json:
        print_json([entry_json(entry) for entry in entries])
    elif entries:
        click.echo("\n".join(map(str, entries)))
    else:
        say("the history is empty" if name is None else "the history has nothing of that name")


@click.command(epilog="Example: ecgbio backup lock.backup")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path), callback=in_a_folder)
@json_option
def backup(file: Path, as_json: bool) -> None:
    """Write the whole lock to one FILE, under a passphrase.

    It asks for the passphrase. The backup includes the weights and saved pipelines that people
    were enrolled with, and not the key. A server can go on running. It replaces an earlier backup,
    but no other file.
    """
    if str(file) == "-":
        raise click.UsageError("a backup can't go to standard output: name a file")
    names = ecgbio.lock.Lock().backup(file, ask_secret("passphrase", confirm=True))
    text = f"wrote {counted(len(names), 'person', 'people')} to {file}"
    print_result({"file": str(file), "names": names}, text, as_json)


@click.command(epilog="Example: ecgbio restore lock.backup")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--replace", is_flag=True, help="Replace the store that is here, and all in it.")
@json_option
def restore(file: Path, replace: bool, as_json: bool) -> None:
    """Make the lock from a backup, under this computer's own key.

    The backup's passphrase is asked for. A key file that exists is used and never changed;
    otherwise a new key is made.
    """
    lock = ecgbio.lock.Lock().via("command")
    names = lock.restore(file, ask_secret("passphrase", confirm=False), replace=replace)
    text = f"restored {counted(len(names), 'person', 'people')} to {lock.path}"
    print_result({"store": str(lock.path), "names": names}, text, as_json)


COMMANDS: list[click.Command] = [
    people,
    learning,
    forget,
    remove,
    password,
    history,
    backup,
    restore,
]
