"""arteaga2016 on the paper's own 73 records, each cut at random into an enrolment and three probes.

Without --data, those records download from PhysioNet. A partial copy runs with the ones it has.

Example: python pipelines/arteaga2016_records.py
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import Trial, evaluate

RECORDS = {
    "edb": "e0105 e0106 e0107 e0111 e0113 e0114 e0116 e0118 e0123 e0133 e0136 e0148 e0151 e0154 "
    "e0159 e0161 e0163 e0170 e0207 e0404 e0405 e0406 e0408 e0410 e0413 e0417 e0601 e0603 e0604 "
    "e0606 e0607 e0610 e0611 e0613 e0615 e0704 e0801 e1301 e1304",
    "nsrdb": "16272 16420 16483 16539 16786 16795 17453 18177 18184 19088 19090 19093",
    "mitdb": "116 117 121 122 123 124 202 205 212 220",
    # The last three are excerpts of mitdb's records above. The paper counts them as other people.
    "qtdb": "sel45 sel48 sel49 sel811 sel840 sel873 sele0509 sel100 sel103 sel116 sel117 sel123",
}
ENROL_SECONDS, PROBES = 30, 3
LONGEST = 2 * 3600  # seconds that are read of nsrdb's day-long records
# Verifier and probe length in seconds; the paper's TAR and FAR in per cent.
PUBLISHED = {
    ("tolerance", 4): (84.93, 1.29),
    ("tolerance", 5): (92.88, 1.34),
    ("flat-tolerance", 4): (50.41, 0.21),
}


def load_records(data: str | None) -> dict[str, ecgbio.Recording]:
    records: dict[str, ecgbio.Recording] = {}
    for name, wanted in RECORDS.items():
        try:
            found = load(name, data, records=wanted.split(), seconds=LONGEST)
        except ecgbio.ReadError as error:
            print(f"without {name}: {error}", file=sys.stderr)
        else:
            records.update(zip(found.sources.tolist(), found.recordings, strict=True))
    return records


def cut(records: dict[str, ecgbio.Recording], probe_seconds: float, seed: int) -> Trial:
    """Draw different 30 s stretches of each record, so that none overlap."""
    random = np.random.default_rng(seed)
    enrolment, probes = [], []
    for record in records.values():
        stretches = random.choice(int(record.duration // ENROL_SECONDS), 1 + PROBES, replace=False)
        first, *others = ENROL_SECONDS * stretches
        enrolment.append(record.crop(first, first + ENROL_SECONDS))
        probes += [record.crop(start, start + probe_seconds) for start in others]
    return Trial(Dataset(enrolment, [*records]), Dataset(probes, np.repeat([*records], PROBES)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder that holds edb/, nsrdb/, mitdb/ and qtdb/")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--detector", default="threshold-free")
    parser.add_argument("--cuts", type=int, default=10, help="random cuts to average over")
    args = parser.parse_args()

    if len(records := load_records(args.data)) < 2:
        sys.exit("fewer than two of the paper's records were found")
    title = f"{len(records)} of the paper's 73 records, {args.cuts} random cuts"
    print(title)
    figure = Figure((6, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="FAR, %", ylabel="TAR, %", title=title)
    for i, ((verifier, seconds), (paper_tar, paper_far)) in enumerate(PUBLISHED.items()):
        model = ecgbio.make_pipeline("arteaga2016", detector=args.detector, verifier=verifier)
        runs = [evaluate(model, cut(records, seconds, seed)).scores for seed in range(args.cuts)]
        tar, far = 100 * np.transpose([(scores.tar, scores.far) for scores in runs])
        print(
            f"{verifier:<14} {seconds} s  TAR {tar.mean():.1f}% (SD {tar.std():.1f})"
            f"  FAR {far.mean():.2f}% (SD {far.std():.2f})  paper: {paper_tar}%, {paper_far}%"
        )
        axes.plot(far, tar, f"C{i}o", alpha=0.6, label=f"{verifier}, {seconds} s")
        axes.plot(paper_far, paper_tar, f"C{i}*", markersize=14)
    axes.legend(title="stars: the paper")
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "arteaga2016_records.png")


if __name__ == "__main__":
    main()
