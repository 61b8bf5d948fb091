"""``ecgbio train``."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ecgbio.cli.console import (
    json_option,
    output_option,
    pop_reading,
    print_json,
    print_result,
    progress_bars,
    reading_options,
    say,
    working,
)


@click.command(
    epilog="Example: ecgbio train my-recordings --method pca-lda -o mine.ecgbio\n\n"
    "Example: ecgbio train my-recordings --init shipped -o mine.npz"
)
@click.argument("sets", metavar="DATA...", nargs=-1, required=True)
@output_option(
    "-o", "--out", required=True, help="A method, as mine.ecgbio; or weights, as mine.npz."
)
@click.option(
    "--init",
    metavar="WEIGHTS",
    is_flag=False,
    flag_value="shipped",
    help="Fine-tune these weights: a file, or `shipped`. Without it, start from nothing.",
)
@click.option(
    "--method", metavar="NAME", help="One that `ecgbio plugins` lists; embedding by default."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="For a method: as extractor=mine, or verifier__far=0.001. Repeatable.",
)
@click.option("--data", metavar="DIR", help="Holds the public sets. Without it, they download.")
@click.option("--fold", type=click.IntRange(0, 2), help="Leave out the people whom it tests.")
@click.option(
    "--steps", type=click.IntRange(1), help="For weights: 14,000 batches, or 300 with --init."
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, help="For weights: all that is drawn at random."
)
@click.option(
    "--jobs", type=int, help="For weights: processes that find the beats; -1 is one per core."
)
@json_option
@reading_options
def train(sets: tuple[str, ...], out: Path, as_json: bool, **options: Any) -> None:
    """Train a method, or the default method's weights.

    Each DATA is your own folder, laid out as person/session/file; a CSV with the columns file,
    person and session; or a data set, such as ptbxl, heartprint or ecgid.

    With -o FILE.ecgbio, it fits the steps of any method that learn to these background people, and
    finds the threshold for each FAR. Give that file as --method to evaluate or enroll. Shipped
    weights stay as they are.

    With -o FILE.npz, it trains the network of embedding or two-lead, which needs PyTorch. Each DATA
    is then one device's recordings of at least six people, and may be cinc2017. It ends by
    comparing the old weights with the new, on people whom it left out.
    """
    from ecgbio.saving.file import SUFFIX
    from ecgbio.stages.embedding import METHODS

    read = [*sets, options["init"], options["method"]]
    if any(out.resolve() == Path(source).resolve() for source in read if source):
        raise click.UsageError(f"the result would overwrite {out}: give it its own name")
    if out.suffix.lower() == SUFFIX:
        _train_method(sets, out, as_json, options)
    elif options["method"] in (None, *METHODS.values()) and not options.pop("settings"):
        _train_weights(sets, out, as_json, options)
    else:
        raise click.UsageError(
            "only embedding and two-lead have weights to train, and those take no --set: "
            f"to train a method, write -o {out.stem}{SUFFIX}"
        )


def _train_method(sets: tuple[str, ...], out: Path, as_json: bool, options: dict[str, Any]) -> None:
    import ecgbio
    from ecgbio.evaluation.leakage import trained_on
    from ecgbio.evaluation.study import train_method
    from ecgbio.pipeline import DEFAULT_METHOD

    if given := [name for name in ("init", "steps", "seed") if options[name]]:
        raise click.UsageError(
            f"--{given[0]} is for the default method's weights: write -o {out.stem}.npz, "
            "or change this method's parameters with --set"
        )
    method, reading = options["method"] or DEFAULT_METHOD, pop_reading(options)
    data, settings, fold = options["data"], options["settings"], options["fold"]
    with working(f"Training {method}") as progress:
        model = train_method(method, sets, data, settings, fold, reading, progress)
    ecgbio.save(model, out)
    say(f"wrote {out}, trained on {', '.join(trained_on(model))}")
    far, lowest = model[-1].far, model[-1].lowest_far_
    print_result(
        {"file": str(out), "trained_on": trained_on(model), "far": far, "lowest_far": lowest},
        f"{method} is set to a FAR of {100 * far:.2g}%. So many people are enough to measure a FAR "
        f"of {100 * lowest:.2g}% or more. Use it as --method {out}",
        as_json,
    )


def _train_weights(
    sets: tuple[str, ...], out: Path, as_json: bool, options: dict[str, Any]
) -> None:
    from ecgbio import training

    if not options["init"]:
        say(
            "training a network from nothing, which takes thousands of people and ten minutes or "
            "more; for your own device, give --init shipped, and for a method, "
            f"-o {out.stem}.ecgbio"
        )
    with progress_bars() as progress:
        result = training.train(sets, progress=progress, **options)
    result.save(out)
    say(f"wrote {out}, trained on {', '.join(result.trained_on)}")
    if as_json:
        print_json(
            {
                "weights": str(out),
                "trained_on": result.trained_on,
                "better": result.is_better,
                "measured_far": result.measured_far,
                "comparisons": [asdict(comparison) for comparison in result.comparisons],
            }
        )
    else:
        click.echo(result)


COMMANDS = [train]
