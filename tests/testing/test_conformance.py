import dataclasses
import pickle

import numpy as np
import pytest
from sklearn.preprocessing import StandardScaler

import ecgbio
from ecgbio.registry import STEPS, registry
from ecgbio.stages.adapters import TransformerAdapter
from ecgbio.stages.demodulators import ZeroCrossingDemodulator
from ecgbio.stages.detectors import RobustDetector
from ecgbio.testing import (
    ConformanceError,
    check_method,
    check_reader,
    check_stage,
    contract_checks,
    decision_checks,
    step_checks,
)
from ecgbio.testing.harness import harness_for

STAGES = [(step, name) for step in STEPS for name in registry().entries(step)]


@pytest.mark.parametrize(("step", "name"), STAGES)
def test_every_registered_stage_conforms(step, name):
    assert len(check_stage(step, name)) >= 10


@pytest.mark.parametrize("name", list(registry().entries("method")))
def test_every_registered_method_conforms(name):
    assert "never_accepts_the_unusable" in check_method(name)


def broken(base, **members):
    return type("Broken", (base,), members)()


def each(process, takes=ecgbio.Recording):
    return broken(ecgbio.Stage, takes=takes, process=lambda self, item: process(item))


def after(base, change):
    return broken(base, process=lambda self, item: change(base.process(self, item)))


def verifier(**members):
    return broken(Plain, **members)


class Plain(ecgbio.Verifier):
    def enrol(self, people):
        self.means_ = np.array([rows.mean(axis=0) for rows in people])

    def compare(self, rows):
        return -np.abs(rows[:, None] / self.means_ - 1).mean(axis=2)

    def thresholds(self):
        return -0.08


class Forgetful(Plain):
    def __getstate__(self):
        return {**vars(self), "means_": self.means_ * 2}


class Meddling(ecgbio.Stage):
    def __init__(self, gain=1.0):
        self.gain = gain

    def fit(self, X, y=None):
        self.gain = self.gain * 2
        return self


@dataclasses.dataclass(frozen=True)
class RicherBeats(ecgbio.Beats):
    extra: int = 0


def overwrite(item):
    item.samples[:] = 0
    return item


def without_the_first(self, X, y):
    return Plain.fit(self, X[1:], y[1:])


def scaled_by_the_batch(self, items):
    return [item.filtered(item.samples * len(items)) for item in items]


Demodulator = ZeroCrossingDemodulator


class Hoarder(ecgbio.stages.PcaLdaExtractor):
    def __getstate__(self):
        return vars(self) | {"mean_": 0}


FAULTS = {
    "keeps_its_parameters": ("filter", Meddling()),
    "survives_pickling": ("filter", each(lambda item: item)),
    "gives_one_result_per_recording": ("filter", each(lambda item: item.samples)),
    "takes_an_empty_batch": ("filter", broken(ecgbio.Stage, transform=lambda self, X: [None])),
    "leaves_its_input_alone": ("filter", each(overwrite)),
    "gives_the_same_results_twice": (
        "filter",
        each(lambda item: item.filtered(np.random.default_rng().permutation(item.samples))),
    ),
    "ignores_the_rest_of_the_batch": (
        "filter",
        broken(ecgbio.Stage, process_batch=scaled_by_the_batch),
    ),
    "carries_unusable_recordings": (
        "filter",
        broken(ecgbio.Stage, transform=lambda self, X: [ecgbio.Unusable("mine") for _ in X]),
    ),
    "keeps_what_it_learnt": ("extractor", Hoarder()),
    "survives_bad_signals": ("filter", each(lambda item: item if len(item.samples) else "empty")),
    "refuses_the_wrong_type": ("filter", broken(ecgbio.Stage, transform=lambda self, X: X)),
    "passes_an_ecg_through": ("demodulator", after(Demodulator, lambda ecg: ecg.crop(1))),
    "recovers_the_ecg": ("demodulator", after(Demodulator, lambda r: r.filtered(-r.samples))),
    "finds_nothing_in_silence": (
        "demodulator",
        broken(Demodulator, process=lambda self, item: ecgbio.Recording([0.0, 1.0], 300)),
    ),
    "shifts_no_time": ("filter", each(lambda item: item.filtered(np.roll(item.samples, 4)))),
    "finds_the_beats": (
        "detector",
        broken(RobustDetector, find_beats=lambda _, x, fs: RobustDetector().find_beats(x, fs) / fs),
    ),
    "keeps_the_waves_in_order": (
        "detector",
        broken(RobustDetector, find_waves=lambda _, x, fs, r: r[:, None] + np.arange(3.0, -4, -1)),
    ),
    "turns_down_noise": ("quality", each(lambda item: item, ecgbio.Delineation)),
    "gives_plain_beats": (
        "normalizer",
        each(lambda item: RicherBeats(rr=item.r), ecgbio.Delineation),
    ),
    "gives_rows_of_one_width": (
        "extractor",
        broken(ecgbio.Extractor, process=lambda self, beats: beats.heights[:, 3]),
    ),
    "scores_the_owner_highest": ("verifier", verifier(compare=lambda s, x: -Plain.compare(s, x))),
    "tells_owners_from_strangers": ("verifier", verifier(thresholds=lambda self: -np.inf)),
    "decides_consistently": (
        "verifier",
        verifier(search_thresholds=lambda _: -9, thresholds=lambda _: 1),
    ),
    "scores_the_same_after_pickling": ("verifier", Forgetful()),
    "scores_each_probe_alone": (
        "verifier",
        verifier(compare=lambda self, rows: Plain.compare(self, rows) * len(rows)),
    ),
    "never_accepts_the_unusable": (
        "verifier",
        verifier(accepts=lambda self, scores, search=False: ~(scores < -0.08)),
    ),
    "refuses_an_unknown_claim": ("verifier", verifier(verify=lambda self, X, claimed: [False])),
    "keeps_a_failed_enrolment": ("verifier", verifier(fit=without_the_first)),
    "is_as_independent_as_it_says": (
        "verifier",
        verifier(compare=lambda self, rows: Plain.compare(self, rows) / len(self.means_)),
    ),
}
CHECKS = {
    check.__name__: check
    for checks in (contract_checks.CHECKS, decision_checks.CHECKS, *step_checks.CHECKS.values())
    for check in checks
}


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")
@pytest.mark.parametrize("name", CHECKS)
def test_each_check_catches_its_fault(name):
    step, stage = FAULTS[name]
    expected = pickle.PicklingError if name == "survives_pickling" else AssertionError
    with pytest.raises(expected):
        CHECKS[name](harness_for(step, stage, None))


def test_the_verifier_that_those_faults_were_put_into_conforms():
    assert check_stage("verifier", Plain()) == [check.__name__ for check in decision_checks.CHECKS]


def test_a_report_names_only_what_failed_and_keeps_the_cause():
    with pytest.raises(ConformanceError, match=r"verifier Forgetful failed 1 of 10") as caught:
        check_stage("verifier", Forgetful())
    assert list(caught.value.failures) == ["scores_the_same_after_pickling"]
    assert isinstance(caught.value.__cause__, AssertionError)


def test_a_method_that_hides_its_dependence_on_others_fails():
    hiding = type("Hiding", (TransformerAdapter,), {"independent": True})(StandardScaler())
    with pytest.raises(ConformanceError, match="set independent = False"):
        check_method(ecgbio.make_pipeline("carreiras2014", transformer=hiding))


def test_a_wrong_call_is_no_failed_check():
    with pytest.raises(ecgbio.InputError, match="pass an instance"):
        check_stage("verifier", Plain)
    with pytest.raises(ecgbio.InputError, match="unknown step"):
        check_stage("method", "svm")


class Bytes(ecgbio.Reader):
    def recognises(self, head):
        return head.startswith(b"BYTES")

    def read(self, path, fs=None):
        return ecgbio.Recording(list(path.read_bytes()[5:]), 100, unit=None)


@pytest.mark.parametrize(
    ("members", "failure"),
    [
        ({"recognises": lambda self, head: False}, "recognises_its_format"),
        ({"recognises": lambda self, head: True}, "claims_no_other_file"),
        ({"recognises": lambda self, head: head[4] == ord("S")}, "claims_no_other_file"),
        ({"read": lambda self, path, fs: np.ones(9)}, "gives_a_recording"),
    ],
)
def test_each_check_of_a_reader_catches_its_fault(tmp_path, members, failure):
    (path := tmp_path / "a.bytes").write_bytes(b"BYTES" + bytes(range(200)))
    assert failure in check_reader(Bytes(), path)
    with pytest.raises(ConformanceError) as caught:
        check_reader(broken(Bytes, **members), path)
    assert list(caught.value.failures) == [failure]


def test_a_built_in_reader_conforms(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(500.0))
    assert len(check_reader("npy", tmp_path / "a.npy", fs=250)) == 3


def test_a_verifier_can_be_checked_behind_a_step_that_learns():
    assert "scores_the_owner_highest" in check_stage(
        "verifier", "nearest-neighbour", method="pca-lda"
    )
