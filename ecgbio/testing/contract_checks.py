"""The checks that every stage before the verifier must pass."""

import io
import pickle
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ecgbio.recording import Beats, Delineation, Recording, Unusable
from ecgbio.saving.file import from_file, to_bytes
from ecgbio.stages.runner import learns
from ecgbio.testing import signals
from ecgbio.testing.harness import Harness, checks_among, raises, require, same

GIVES = {
    "demodulator": Recording,
    "filter": Recording,
    "detector": Delineation,
    "quality": Delineation,
    "normalizer": Beats,
    "extractor": np.ndarray,
}


def keeps_its_parameters(harness: Harness) -> None:
    copy = clone(harness.stage)
    given = copy.get_params(deep=False)
    copy.set_params(**given).fit(*harness.fit_arguments())
    kept = copy.get_params(deep=False)
    changed = [name for name in given if kept[name] is not given[name]]
    require(not changed, f"fit changed {', '.join(changed)}; keep what it learns under other names")


def survives_pickling(harness: Harness) -> None:
    stage = harness.fitted
    results = stage.transform(harness.probes())
    again = pickle.loads(pickle.dumps(stage)).transform(harness.probes())
    require(same(results, again), "the unpickled stage gives other results")
    require(same(results, pickle.loads(pickle.dumps(results))), "the results change when pickled")


def keeps_what_it_learnt(harness: Harness) -> None:
    if learns(harness.stage):
        loaded = from_file(io.BytesIO(to_bytes(Pipeline([("stage", harness.fitted)]))), "the stage")
        results, again = (one.transform(harness.probes()) for one in (harness.fitted, loaded[0]))
        require(same(results, again), "it gives other results after ecgbio.save and load")


def gives_one_result_per_recording(harness: Harness) -> None:
    results, wanted = harness.run(signals.probes(harness.kind)), GIVES[harness.step]
    require(len(results) == len(signals.NAMES), f"{len(results)} results for 3 recordings")
    for result in results:
        require(isinstance(result, wanted), f"gave {result!r:.200}, not a {wanted.__name__}")


def takes_an_empty_batch(harness: Harness) -> None:
    require(len(harness.run([])) == 0, "gave results for no recordings")


def leaves_its_input_alone(harness: Harness) -> None:
    batch = harness.probes()
    harness.fitted.transform(batch)
    require(same(harness.probes(), batch), "it changed its input; work on a copy")


def gives_the_same_results_twice(harness: Harness) -> None:
    stage = harness.fitted
    first, second = (stage.transform(harness.probes()) for _ in range(2))
    require(same(first, second), "two calls differ; seed what is random, and keep no state")


def ignores_the_rest_of_the_batch(harness: Harness) -> None:
    stage, probes = harness.fitted, signals.probes(harness.kind)
    crowd = [*signals.hopeless(harness.kind), signals.noise(harness.kind), *probes]
    together = stage.transform(harness.feed(crowd))[-len(probes) :]
    alone = [stage.transform(harness.feed([probe]))[0] for probe in probes]
    require(same(alone, together), "a result depends on the other recordings of its batch")


def carries_unusable_recordings(harness: Harness) -> None:
    unusable = Unusable("a test: ignore it")
    for others in ([], signals.probes(harness.kind)):
        result = harness.run([unusable, *others])[0]
        if harness.step == "extractor":
            require(np.size(result) and np.isnan(result).all(), "an Unusable must give NaN")
        else:
            require(result == unusable, "an Unusable must pass through, with its reason")


def survives_bad_signals(harness: Harness) -> None:
    kind = harness.kind
    batch: list[Any] = harness.feed(
        [*signals.hopeless(kind), signals.noise(kind), *signals.awkward(kind)]
    )
    if harness.step in ("quality", "normalizer"):
        recording = harness.probes()[0].recording
        batch += [Delineation(recording, r) for r in ([], [1.0], [0.0, 1.0, 2.0])]
    results = harness.fitted.transform(batch)
    require(len(results) == len(batch), f"{len(results)} results for {len(batch)} recordings")
    for result in results:
        require(isinstance(result, GIVES[harness.step] | Unusable), f"gave {result!r:.200}")
        require(getattr(result, "reason", True), "gave an Unusable without a reason")
        if isinstance(result, Delineation):
            require(not np.isinf(result.points).any(), "an absent point must be NaN")


def refuses_the_wrong_type(harness: Harness) -> None:
    refused = raises((TypeError, ValueError), harness.fitted.transform, [object()])
    require(refused, "it took any object for input; a programming error must raise")


CHECKS = checks_among(globals())
