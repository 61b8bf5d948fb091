"""Trains and calibrates the weights of the default method (needs the `train` extra).

Example: python pipelines/train_encoder.py --data DIR --out weights.npz

It is `ecgbio train` on the sets behind the shipped weights, and on any of your own.
"""

import argparse
from pathlib import Path

from ecgbio import EcgbioError, ReadError
from ecgbio.cli.console import progress_bars
from ecgbio.datasets import load
from ecgbio.datasets.dataset import N_FOLDS
from ecgbio.training import train


def public_sets(data: Path | None) -> list[str]:
    if data is None:
        return []
    smaller = ["heartprint", "ecgid", "cinc2017"]
    try:
        load("ptbxl", data)
    except ReadError as error:
        print(f"going on without ptbxl, so these won't be the shipped weights ({error})")
        return smaller
    return ["ptbxl", *smaller]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="holds ptbxl, heartprint, ecgid and cinc2017")
    parser.add_argument(
        "--own",
        type=Path,
        action="append",
        default=[],
        help="a person/session/file folder, or a manifest, of one device; may be repeated",
    )
    parser.add_argument("--out", type=Path, default=Path("results/weights.npz"))
    parser.add_argument("--fold", type=int, choices=range(N_FOLDS), help="leave its people out")
    parser.add_argument("--steps", type=int, help="batches in each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    if args.data is None and not args.own:
        parser.error("there is nothing to learn from: give --data, --own or both")
    args.out.parent.mkdir(parents=True, exist_ok=True)
    options = {name: getattr(args, name) for name in ("fold", "steps", "seed", "jobs")}
    try:
        sets = [*public_sets(args.data), *args.own]
        with progress_bars() as progress:
            result = train(sets, args.data, progress=progress, **options)
        result.save(args.out)
    except EcgbioError as error:
        parser.error(str(error))
    print(f"{result}\nwrote {args.out}, trained on {', '.join(result.trained_on)}")


if __name__ == "__main__":
    main()
