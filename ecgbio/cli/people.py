"""The commands that look after the lock's store: people, learning, forget, remove, calibrate."""

from dataclasses import asdict

import click

import ecgbio
from ecgbio.cli.console import json_option, print_json, print_result, say


@click.command(epilog="Example: ecgbio people --json")
@json_option
def people(as_json: bool) -> None:
    """List who is enrolled, one name a line.

    What was learnt of each, and any block, go to standard error.
    """
    from ecgbio.lock.results import describe_wait, person_json

    everybody = ecgbio.lock.Lock().people()
    if as_json:
        print_json([person_json(person) for person in everybody])
        return
    if not everybody:
        say("nobody is enrolled: run `ecgbio enroll`")
    for person in everybody:
        click.echo(person.name)
        if person.learnt_tries:
            tries = _count(person.learnt_tries, "try", "tries")
            days = _count(person.learnt_days, "day", "days")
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
    """Erase a person from the store."""
    ecgbio.lock.Lock().remove(name)
    print_result({"name": name, "removed": True}, f"removed {name}", as_json)


@click.command(epilog="Example: ecgbio calibrate")
@json_option
def calibrate(as_json: bool) -> None:
    """Adapt the lock to the enrolled people and their sensor.

    It is for a sensor on which people look alike, such as a chest strap, and takes at least three
    people. It never loosens the false accept rate. Run it again when many more have enrolled.
    """
    groups = ecgbio.lock.Lock().calibrate()
    lines = [
        f"{'calibrated' if group.calibrated else 'not calibrated'}: "
        f"{_count(group.people, 'person', 'people')} with {group.method or 'their own pipeline'}"
        + (", on a chest strap" if group.placement else "")
        for group in groups
    ]
    print_result([asdict(group) for group in groups], "\n".join(lines), as_json)


def _count(number: int, one: str, several: str) -> str:
    return f"{number} {one if number == 1 else several}"


COMMANDS: list[click.Command] = [people, learning, forget, remove, calibrate]
