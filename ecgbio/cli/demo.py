"""``ecgbio demo``: the whole way from sound to decision, on simulated people."""

import textwrap

import click

OWNER, HOUSEMATE, STRANGER = 1, 2, 4  # the simulator's seeds
METHODS = {"embedding": "the default method", "arteaga2016": "the published phone lock"}


@click.command(epilog="Example: ecgbio demo")
def demo() -> None:
    """Enrol simulated people, then try the owner and a stranger."""
    import ecgbio
    from ecgbio.datasets import SimulatedPerson

    def sound(seed: int, seconds: float, day: int) -> ecgbio.Recording:
        return ecgbio.modulate(SimulatedPerson(seed).record(seconds, day=day))

    click.echo(
        "The people and their sound are simulated, and change less by the day than real ones.\n"
        "'owner' and 'housemate' each enrol on 30 s of FM sound. On another day, there are\n"
        "three tries of 4 s that claim to be the owner."
    )
    enrolment = [sound(OWNER, 30, day=0), sound(HOUSEMATE, 30, day=0)]
    tries = {
        "The owner": sound(OWNER, 4, day=1),
        "A stranger": sound(STRANGER, 4, day=1),
        "Silence": ecgbio.Recording([0] * 4 * 44_100, 44_100, kind="audio"),
    }
    for method, description in METHODS.items():
        model = ecgbio.make_pipeline(method).fit(enrolment, ["owner", "housemate"])
        click.secho(f"\n{method}, {description}", bold=True)
        for who, probe in tries.items():
            click.echo(textwrap.indent(f"{who} is {ecgbio.explain(model, probe, 'owner')}", "  "))
    click.echo("\nTimes are seconds and heights mV. Next, try: ecgbio inspect YOUR_FILE")


COMMANDS = [demo]
