import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import resample_poly
from sklearn.preprocessing import StandardScaler

import ecgbio
from ecgbio import EcgbioWarning, InputError, Recording, UnusableSignalError
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock, StoreError
from ecgbio.registry import registry

FLAT = Recording(np.zeros(9000), 300)


class Trained(ecgbio.Extractor):
    """Stands for an encoder: other weights give features that don't compare with the old ones."""

    weights = 0

    def fingerprint(self):
        return str(self.weights)

    def process(self, item):
        heights = np.nanmedian(item.heights, axis=0)[2:6]
        return np.linalg.qr(np.random.default_rng(self.weights).normal(size=(4, 4)))[0] @ heights


class Near(ecgbio.Verifier):
    """Its threshold shows which ``far`` it was given."""

    def __init__(self, far=0.01, reject_label=None):
        self.far = far
        self.reject_label = reject_label

    def enrol(self, people):
        self.templates_ = np.array([rows.mean(axis=0) for rows in people])

    def compare(self, rows):
        return -np.linalg.norm(rows[:, None] - self.templates_, axis=2)

    def thresholds(self):
        return -10 * self.far

    def search_thresholds(self):
        return -10 * self.far / len(self.templates_)


def build():
    return ecgbio.make_pipeline("arteaga2016", extractor=Trained(), verifier=Near())


@pytest.fixture
def trained(register):
    register("extractor", "trained", Trained)
    register("verifier", "near", lambda: Near())
    return build()


@pytest.mark.parametrize("method", [None, "arteaga2016", "lourenco2011", "carreiras2014", "acdct"])
def test_the_lock_scores_as_the_pipeline_does(alice, stranger, method):
    recordings = [alice.record(15), alice.record(15, take=1)]
    model = ecgbio.make_pipeline(*filter(None, [method])).fit(recordings, ["alice"] * 2)
    Lock().enroll("alice", recordings, method=method, learn=False)
    for person, accepted in ((alice, True), (stranger, False)):
        probe = person.record(4, take=2)
        decision = Lock().verify("alice", probe)
        assert decision.explanation.score == pytest.approx(
            ecgbio.match_scores(model, [probe])[0, 0]
        )
        assert bool(decision) is accepted


def test_identify_decides_as_predict_does():
    people = {str(seed): SimulatedPerson(seed).record(30) for seed in range(10, 18)}
    model = ecgbio.make_pipeline().fit(list(people.values()), list(people))
    for name, recording in people.items():
        Lock().enroll(name, recording, learn=False)
    for seed in (10, 11, 30, 31):
        probe = SimulatedPerson(seed).record(4, day=1)
        decision = Lock().identify(probe)
        assert (decision.name or "unknown") == model.predict([probe])[0]
        assert decision.explanation.threshold == pytest.approx(model[-1].search_thresholds())


def test_sound_and_its_ecg_are_one_person(alice):
    Lock().enroll("alice", ecgbio.modulate(alice.record(30)))
    assert Lock().verify("alice", alice.record(4, take=1))
    assert Lock().verify("alice", ecgbio.modulate(alice.record(4, take=1), 48_000))


def test_ten_seconds_are_enough_and_thirty_advised(alice):
    with pytest.raises(UnusableSignalError, match=r"too short: 8\.0 s.*needs 10 s"):
        Lock().enroll("alice", alice.record(8))
    assert not Lock().path.exists()
    with pytest.warns(EcgbioWarning, match="30 s makes a better template"):
        Lock().enroll("alice", alice.record(9.99))


def test_only_the_seconds_with_heartbeats_count(alice):
    samples = alice.record(30).samples
    samples[6 * 300 :] = np.nan
    with pytest.raises(UnusableSignalError, match=r"too short: [56]\.\d s of usable signal"):
        Lock().enroll("alice", Recording(samples, 300))


@pytest.mark.parametrize("copy", ["same", "louder", "resampled", "sound", "shifted"])
def test_a_copy_of_a_recording_counts_once(alice, copy):
    signal = alice.record(8)
    first = signal.crop(0, 6)
    second = {
        "same": lambda: first,
        "louder": lambda: Recording(3 * first.samples + 1, 300),
        "resampled": lambda: Recording(resample_poly(first.samples, 5, 6), 250),
        "sound": lambda: ecgbio.modulate(first),
        "shifted": lambda: signal.crop(1, 7),
    }[copy]()
    with pytest.raises(UnusableSignalError, match=r"too short.*recording 2 repeats"):
        Lock().enroll("alice", [first, second])
    with pytest.warns(EcgbioWarning, match="only 12 s"):
        Lock().enroll("alice", [first, alice.record(6, take=1)])


def test_a_heart_that_matches_another_name_is_told(lock, alice, stranger):
    with pytest.warns(EcgbioWarning, match="matches 'alice'"):
        person = lock.enroll("alias", alice.record(30, day=1), far=0.001)
    assert "'alice'" in person.notes[0] and lock.person("alias").notes == ()
    with pytest.warns(EcgbioWarning, match="matches 'ali(ce|as)'"):
        lock.enroll("another", alice.record(30, day=2), method="arteaga2016")
    assert lock.enroll("carol", stranger.record(30)).notes == ()
    assert lock.enroll("carol", stranger.record(30, take=1), replace=True).notes == ()


def test_enrolling_in_threads_leaves_the_warnings_on(monkeypatch):
    def enrol(seed):
        recordings = [SimulatedPerson(seed).record(15, take=take) for take in range(2)]
        Lock().enroll(str(seed), recordings)

    # A filter that is set for a moment is what another thread would save, and put back for good.
    filters = []
    for name in ("simplefilter", "filterwarnings"):
        monkeypatch.setattr(warnings, name, lambda action, *_, **__: filters.append(action))
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(enrol, range(1, 5)))
    assert "ignore" not in filters and len(Lock().people()) == 4


def test_a_template_without_a_threshold_is_not_stored(alice):
    with pytest.raises(UnusableSignalError, match="too few beats for a threshold"):
        Lock().enroll("alice", alice.record(10, heart_rate=45), method="acdct")


def test_a_method_that_needs_several_recordings_for_a_threshold_is_sent_to_pretraining(alice):
    method = ecgbio.make_pipeline("lourenco2011").set_params(verifier__threshold=None)
    with pytest.raises(UnusableSignalError, match="more recordings, or first pretrain"):
        Lock().enroll("alice", alice.record(30), method=method)


def test_a_poor_recording_is_named_with_its_fault(alice):
    with pytest.raises(UnusableSignalError, match=r"^no contact"):
        Lock().enroll("alice", FLAT)
    with pytest.raises(UnusableSignalError, match=r"too short: 5\.0 s.*recording 1: no contact"):
        Lock().enroll("alice", [FLAT, alice.record(5)])
    with pytest.warns(EcgbioWarning, match="left out recording 2: no contact"):
        Lock().enroll("alice", [alice.record(30), FLAT])


def test_recordings_of_two_people_get_a_warning(alice, stranger):
    with pytest.warns(EcgbioWarning, match="don't all match"):
        Lock().enroll("alice", [alice.record(30), stranger.record(30)])


@pytest.mark.parametrize("recordings", [[], "alice.wav", np.zeros(9000), None])
def test_what_is_no_recording_is_refused(recordings):
    with pytest.raises(InputError, match=r"(?i)recording"):
        Lock().enroll("alice", recordings)


def test_a_person_is_replaced_only_when_asked_and_by_a_usable_recording(lock, alice, stranger):
    with pytest.raises(InputError, match="--replace"):
        lock.enroll("alice", stranger.record(30))
    with pytest.raises(UnusableSignalError):
        lock.enroll("alice", FLAT, replace=True)
    assert lock.verify("alice", alice.record(4, take=1))
    lock.enroll("alice", stranger.record(30), replace=True)
    assert lock.verify("alice", stranger.record(4, take=1))
    assert not lock.verify("alice", alice.record(4, take=1))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("svm", "depends on who else"),
        ("eeg-wavelet", "is for EEG"),
        ("eeg-spectrum", "is for EEG"),
        ("nonesuch", "unknown method"),
        (ecgbio.make_pipeline(normalizer=StandardScaler()), "its normalizer gives depends"),
        (ecgbio.make_pipeline()[:-1], "as its last step"),
        (build(), "Trained isn't registered"),
        (StandardScaler(), "give a name, or a pipeline"),
    ],
)
def test_a_method_that_cant_serve_is_refused(alice, method, message):
    with pytest.raises(InputError, match=message):
        Lock().enroll("alice", alice.record(30), method=method)


def test_a_template_outlives_retrained_weights(trained, alice, stranger, monkeypatch):
    Lock().enroll("alice", [alice.record(15), alice.record(15, take=2)], method=trained)
    before = Lock().verify("alice", alice.record(4, take=1))
    monkeypatch.setattr(Trained, "weights", 1)
    after = Lock().verify("alice", alice.record(4, take=1))
    assert after and after.explanation.score == pytest.approx(before.explanation.score)
    assert Lock().identify(alice.record(4, take=1)).name == "alice"
    assert not Lock().verify("alice", stranger.record(4))


def test_a_template_outlives_changed_defaults(register, alice):
    Lock().enroll("alice", alice.record(30), method="arteaga2016")
    before = Lock().verify("alice", alice.record(4, take=1)).explanation
    tolerance = type(ecgbio.stage("verifier", "tolerance"))
    register("verifier", "tolerance", lambda: tolerance(rsa=0))
    register("method", "arteaga2016", build)
    assert Lock().verify("alice", alice.record(4, take=1)).explanation == before


def test_a_plugins_method_needs_no_registered_stages_but_needs_its_plugin(register, alice):
    register("method", "mine", build)
    Lock().enroll("alice", alice.record(30), method="mine")
    assert Lock().verify("alice", alice.record(4, take=1))
    registry().entries("method").pop("mine")
    with pytest.raises(StoreError, match="install the plugin"):
        Lock().verify("alice", alice.record(4, take=1))
    register("method", "mine", build)


def test_a_method_without_beats_stores_no_signal(register, alice, monkeypatch, sql):
    class Span(Trained):
        takes = Recording

        def process(self, item):
            return np.array([np.ptp(item.samples)])

    register(
        "method",
        "span",
        lambda: build().set_params(
            detector="passthrough",
            quality="passthrough",
            normalizer="passthrough",
            extractor=Span(),
        ),
    )
    Lock().enroll("alice", alice.record(30), method="span")
    assert sql("SELECT length(sealed) FROM templates")[0][0] < 1000
    monkeypatch.setattr(Span, "weights", 1)
    with pytest.raises(StoreError, match="enrol again"):
        Lock().verify("alice", alice.record(4, take=1))


def test_far_is_kept_from_enrolment_and_can_be_set_for_one_try(trained, alice):
    Lock().enroll("alice", alice.record(30), method=trained, far=0.02)
    probe = alice.record(4, take=1)
    assert not Lock().verify("alice", probe, far=1e-9)
    assert Lock().verify("alice", probe).explanation.threshold == pytest.approx(-0.2)


@pytest.mark.parametrize("far", [0, 1, -0.1, 5, float("nan"), "1%"])
def test_a_far_that_is_no_fraction_is_refused(lock, alice, far, tries_left):
    with pytest.raises(InputError, match="give a fraction"):
        lock.verify("alice", alice.record(4), far=far)
    assert tries_left()["alice"] == 3


def test_far_is_refused_where_it_would_do_nothing(alice):
    with pytest.raises(InputError, match="fixed threshold"):
        Lock().enroll("alice", alice.record(30), method="arteaga2016", far=0.01)


def test_far_holds_over_a_search_of_several_methods(trained, alice, bob, stranger):
    Lock().enroll("alice", alice.record(30), method=trained)
    Lock().enroll("bob", bob.record(30), method=trained)
    Lock().enroll("carol", stranger.record(30), method=build().set_params(filter__high=30))
    for name, person in {"alice": alice, "carol": stranger}.items():
        decision = Lock().identify(person.record(4, take=1), far=0.03)
        assert (decision.name, decision.explanation.threshold) == (name, pytest.approx(-0.1))


def test_matches_under_two_methods_name_nobody(trained, alice):
    Lock().enroll("alice", alice.record(30), method=trained)
    Lock().enroll("twin", alice.record(30), method="arteaga2016")
    decision = Lock().identify(alice.record(4, take=1))
    assert not decision and "several people match" in decision.explanation.reason
