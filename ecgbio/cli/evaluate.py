"""``ecgbio evaluate``."""

import shlex
from pathlib import Path
from typing import Any

import click

from ecgbio.cli.console import (
    Decorator,
    json_option,
    output_option,
    pop_reading,
    print_json,
    reading_options,
    say,
    working,
)

SECONDS = click.FloatRange(0, min_open=True)


def _repeatable(
    option: str, name: str, metavar: str, description: str, kind: Any = str
) -> Decorator:
    text = f"{description} Repeatable."
    return click.option(*option.split(), name, multiple=True, metavar=metavar, type=kind, help=text)


@click.command(
    epilog="\b\nExample: ecgbio evaluate ecgid --method arteaga2016 --method svm --report out.html"
)
@click.argument("datasets", metavar="DATASET...", nargs=-1, required=True)
@click.option("--data", metavar="DIR", help="Holds the public sets. Without it, they download.")
@_repeatable("--method", "methods", "NAME", "One that `ecgbio plugins` lists, or a saved file.")
@_repeatable("--train-on", "train_on", "DATA", "Pretrain each method on this set.")
@click.option(
    "--cross-validate",
    is_flag=True,
    help="Test three folds of people, each with the methods pretrained on the others.",
)
@_repeatable("--set", "settings", "KEY=VALUE", "As detector=robust, or verifier__rsa=0.2.")
@click.option("--weights", metavar="FILE", help="Your own weights, for the methods that take any.")
@_repeatable(
    "--trial", "trials", "NAME", "Only this: same, later, several, all, 2, 3R, 3L, rest, task."
)
@_repeatable("--enrol --enroll", "enrol_seconds", "SECONDS", "Length of each enrolment.", SECONDS)
@_repeatable(
    "--probe", "probe_seconds", "SECONDS", "Length of each probe: 4, or 30 of EEG.", SECONDS
)
@_repeatable(
    "--at-far",
    "fars",
    "FRACTION",
    "Give the TAR at this FAR: 0.0129 and 0.001.",
    click.FloatRange(0, 1),
)
@click.option("--fold", type=click.IntRange(0, 2), help="Only every third person, from this one.")
@click.option("--unseen", is_flag=True, help="Leave out the people whom training saw.")
@click.option("--intruders", type=click.IntRange(0), help="Leave so many people unenrolled.")
@click.option("--shuffle", is_flag=True, help="Shuffle the probes' labels, as a control.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For all that is drawn at random.")
@click.option("--jobs", type=int, help="Processes to use; -1 is one per core.")
@click.option("--dask", metavar="ADDRESS", help="Use the Dask cluster with this scheduler.")
@output_option("--report", help="Write one self-contained HTML page.")
@output_option(
    "--scores",
    help="Write every try's score as CSV. A ' goes before any =, +, - or @ in a name that a "
    "spreadsheet could take for a formula.",
)
@json_option
@reading_options
def evaluate(
    jobs: int | None,
    dask: str | None,
    report: Path | None,
    scores: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure methods' error rates on one data set or several.

    A DATASET is ecgid, heartprint, ptbxl, qtdb, mitdb, edb, nsrdb, eegmat, eegmmidb or a plugin's
    set; your own folder, laid out as person/session/file; or a CSV with the columns file, person
    and session.
    """
    from ecgbio.evaluation.figures import FARS
    from ecgbio.evaluation.report import (
        as_text,
        compare,
        overview_text,
        versions,
        write_page,
        write_scores,
    )
    from ecgbio.evaluation.study import Study, workers

    given = [*choices["datasets"], *choices["train_on"], *choices["methods"], choices["weights"]]
    read = {Path(file).resolve() for file in given if file}
    written = [file.resolve() for file in (report, scores) if file]
    if len(set(written) - read) < len(written):
        raise click.UsageError("one file would overwrite another: give each its own name")
    reading = pop_reading(choices)
    study = Study(**choices, reading=reading)
    with workers(jobs, dask), working("Starting") as progress:
        results, descriptions = study.run(progress)
        progress("Comparing the methods")
        comparisons = compare(results, descriptions, study.fars or FARS, study.seed)
        differences = [gap for comparison in comparisons for gap in comparison.differences]
    if as_json:
        print_json(
            {
                "dataset": study.datasets[0],
                "datasets": study.datasets,
                "results": descriptions,
                "differences": differences,
                "versions": versions(),
            }
        )
    else:
        click.echo("\n\n".join(map(as_text, comparisons)))
        if len(results) > 2 or len(study.datasets) > 1:
            click.echo("\n" + overview_text(descriptions))
    if scores:
        with working("Writing the scores"):
            write_scores(results, descriptions, scores)
        say(f"wrote {scores}")
    if report:
        with working("Drawing the report"):
            write_page(comparisons, report, _command_line(click.get_current_context()))
        say(f"wrote {report}")


def _command_line(context: click.Context) -> str:
    """A command that repeats this run, without the options that leave its figures as they are."""
    words = ["ecgbio", "evaluate", *context.params["datasets"]]
    for option in context.command.params[1:]:
        name = str(option.name)
        given = context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
        if given and name not in ("jobs", "dask", "report", "scores", "as_json"):
            for value in context.params[name] if option.multiple else [context.params[name]]:
                words += [option.opts[0]] if value is True else [option.opts[0], str(value)]
    return shlex.join(words)


COMMANDS = [evaluate]
