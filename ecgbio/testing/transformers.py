"""The checks that every stage before the verifier must pass."""

import pickle
from typing import Any

import numpy as np
from sklearn.base import clone

from ecgbio.recording import Beats, Delineation, Recording, Unusable
from ecgbio.testing import signals
from ecgbio.testing.bench import Bench, Check, raises, require, same

GIVES = {
    "demodulator": Recording,
    "filter": Recording,
    "detector": Delineation,
    "quality": Delineation,
    "normalizer": Beats,
    "extractor": np.ndarray,
}


def keeps_its_parameters(bench: Bench) -> None:
    copy = clone(bench.stage)
    given = copy.get_params(deep=False)
    copy.set_params(**given).fit(bench.feed(signals.enrolment(bench.kind)), signals.ENROLLED)
    kept = copy.get_params(deep=False)
    changed = [name for name in given if kept[name] is not given[name]]
    require(not changed, f"fit changed {', '.join(changed)}; keep what it learns under other names")


def survives_pickling(bench: Bench) -> None:
    stage = bench.fitted
    results = stage.transform(bench.probes())
    again = pickle.loads(pickle.dumps(stage)).transform(bench.probes())
    require(same(results, again), "the unpickled stage gives other results")
    require(same(results, pickle.loads(pickle.dumps(results))), "the results change when pickled")


def gives_one_result_per_recording(bench: Bench) -> None:
    results, wanted = bench.run(signals.probes(bench.kind)), GIVES[bench.step]
    require(len(results) == len(signals.NAMES), f"{len(results)} results for 3 recordings")
    for result in results:
        require(isinstance(result, wanted), f"gave {result!r:.200}, not a {wanted.__name__}")


def takes_an_empty_batch(bench: Bench) -> None:
    require(len(bench.run([])) == 0, "gave results for no recordings")


def leaves_its_input_alone(bench: Bench) -> None:
    batch = bench.probes()
    bench.fitted.transform(batch)
    require(same(bench.probes(), batch), "it changed its input; work on a copy")


def gives_the_same_results_twice(bench: Bench) -> None:
    stage = bench.fitted
    first, second = (stage.transform(bench.probes()) for _ in range(2))
    require(same(first, second), "two calls differ; seed what is random, and keep no state")


def ignores_the_rest_of_the_batch(bench: Bench) -> None:
    stage, probes = bench.fitted, signals.probes(bench.kind)
    crowd = [*signals.hopeless(bench.kind), signals.noise(bench.kind), *probes]
    together = stage.transform(bench.feed(crowd))[-len(probes) :]
    alone = [stage.transform(bench.feed([probe]))[0] for probe in probes]
    require(same(alone, together), "a result depends on the other recordings of its batch")


def carries_unusable_recordings(bench: Bench) -> None:
    unusable = Unusable("a test: ignore it")
    for others in ([], signals.probes(bench.kind)):
        result = bench.run([unusable, *others])[0]
        if bench.step == "extractor":
            require(np.size(result) and np.isnan(result).all(), "an Unusable must give NaN")
        else:
            require(result == unusable, "an Unusable must pass through, with its reason")


def survives_bad_signals(bench: Bench) -> None:
    kind = bench.kind
    batch: list[Any] = bench.feed(
        [*signals.hopeless(kind), signals.noise(kind), *signals.awkward(kind)]
    )
    if bench.step in ("quality", "normalizer"):
        recording = bench.probes()[0].recording
        batch += [Delineation(recording, r) for r in ([], [1.0], [0.0, 1.0, 2.0])]
    results = bench.fitted.transform(batch)
    require(len(results) == len(batch), f"{len(results)} results for {len(batch)} recordings")
    for result in results:
        require(isinstance(result, GIVES[bench.step] | Unusable), f"gave {result!r:.200}")
        require(getattr(result, "reason", True), "gave an Unusable without a reason")
        if isinstance(result, Delineation):
            require(not np.isinf(result.points).any(), "an absent point must be NaN")


def refuses_the_wrong_type(bench: Bench) -> None:
    refused = raises((TypeError, ValueError), bench.fitted.transform, ["alice.wav"])
    require(refused, "it took a file's name for input; a programming error must raise")


CHECKS: list[Check] = [
    keeps_its_parameters,
    survives_pickling,
    gives_one_result_per_recording,
    takes_an_empty_batch,
    leaves_its_input_alone,
    gives_the_same_results_twice,
    ignores_the_rest_of_the_batch,
    carries_unusable_recordings,
    survives_bad_signals,
    refuses_the_wrong_type,
]
