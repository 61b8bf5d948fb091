import warnings

import numpy as np
import pytest
from scipy import signal

import ecgbio
from ecgbio import EcgbioWarning, InputError, Recording
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock


def on_strap(recording):
    return Recording(recording.samples, recording.fs, placement="chest")


@pytest.fixture(scope="module")
def family(relative):
    return {str(seed): relative(seed).record(30) for seed in range(8)}


def enrol(lock, recordings, **options):
    with warnings.catch_warnings(action="ignore"):
        return [lock.enroll(*person, learn=False, **options) for person in recordings.items()]


def test_look_alikes_get_a_warning_and_calibration_tells_them_apart(family, relative):
    model, names = ecgbio.make_pipeline(), list(family)
    probes = [relative(seed).record(4, take=1) for seed in range(20)]  # twelve never enrolled
    own = np.eye(20, 8, dtype=bool)
    with pytest.warns(EcgbioWarning, match="accept each other.*verifier__calibrate=True"):
        before = ecgbio.match_scores(model.fit(list(family.values()), names), probes)
    threshold = model[-1].thresholds()
    assert model[-1].accepts(before)[~own].mean() > 0.2
    model.set_params(verifier__calibrate=True).fit(list(family.values()), names)
    after = ecgbio.match_scores(model, probes)
    assert model[-1].accepts(after)[~own].mean() < 0.04 and model[-1].accepts(after)[own].all()
    assert (after <= before + 1e-12).all() and model[-1].thresholds() >= threshold


def test_a_store_is_calibrated_as_a_pipeline_is(family, relative):
    lock, probe = Lock(), relative(0).record(4, take=1)
    assert any("ecgbio calibrate" in note for note in enrol(lock, family)[-1].notes)
    assert lock.identify(probe)
    [group] = Lock().calibrate()
    assert (group.method, group.people, group.calibrated) == ("embedding", 8, True)
    model = ecgbio.make_pipeline().set_params(verifier__calibrate=True)
    expected = ecgbio.explain(model.fit(list(family.values()), list(family)), probe, "0")
    for outcome in (Lock().verify("0", probe).explanation, lock.identify(probe).explanation):
        assert outcome.score == pytest.approx(expected.score)
    assert lock.verify("0", probe).explanation.threshold == pytest.approx(expected.threshold)
    [later] = enrol(lock, {"later": relative(8).record(30)})
    assert not any("calibrate" in note for note in later.notes)
    assert lock.verify("later", relative(8).record(4, take=1))


def test_a_pipeline_that_calibrates_has_the_store_calibrated(family, relative):
    model = ecgbio.make_pipeline().set_params(verifier__calibrate=True)
    enrol(Lock(), family, method=model)
    probe = relative(0).record(4, take=1)
    expected = ecgbio.explain(model.fit(list(family.values()), list(family)), probe, "1")
    assert Lock().verify("1", probe).explanation.score == pytest.approx(expected.score)


def test_too_few_people_are_left_as_they_are(lock, alice):
    lock.set_learning("alice", False)
    before = lock.verify("alice", alice.record(4, take=1)).explanation
    with pytest.warns(EcgbioWarning, match="at least 3 people"):
        assert not lock.calibrate()[0].calibrated
    assert lock.verify("alice", alice.record(4, take=1)).explanation == before
    with pytest.warns(EcgbioWarning, match="at least 3 people"):
        ecgbio.make_pipeline().set_params(verifier__calibrate=True).fit([alice.record(30)], [1])


def test_a_published_method_cant_be_calibrated(alice):
    Lock().enroll("alice", alice.record(30), method="arteaga2016")
    with pytest.raises(InputError, match="can be calibrated"):
        Lock().calibrate()


def test_somebody_alone_on_a_strap_is_warned_and_gets_a_stricter_threshold(lock, bob, stranger):
    with pytest.warns(EcgbioWarning, match="chest strap"):
        lock.enroll("carol", on_strap(stranger.record(30)))
    strict = lock.verify("carol", stranger.record(4, take=1)).explanation
    usual = lock.verify("bob", bob.record(4, take=1)).explanation
    assert strict and strict.threshold > usual.threshold + 0.1
    with pytest.warns(EcgbioWarning, match="chest strap"):
        model = ecgbio.make_pipeline().fit([bob.record(30), on_strap(stranger.record(30))], [0, 1])
    assert model[-1].thresholds() == pytest.approx([usual.threshold, strict.threshold])


def test_a_strap_is_calibrated_only_on_its_own_wearers(family, relative):
    lock, probe = Lock(), relative(0).record(4, take=1)
    straps = {f"wearer {seed}": on_strap(SimulatedPerson(seed).record(30)) for seed in range(4, 11)}
    enrol(lock, {f"finger {seed}": SimulatedPerson(seed).record(30) for seed in (1, 2, 3)})
    enrol(lock, {"0": on_strap(family["0"])})
    strict = lock.verify("0", probe).explanation
    with pytest.warns(EcgbioWarning, match="1 not calibrated"):
        lock.calibrate()
    assert lock.verify("0", probe).explanation == strict
    enrol(lock, straps)
    assert {(g.placement, g.people) for g in lock.calibrate()} == {(None, 3), ("chest", 8)}
    assert lock.verify("0", probe).explanation.threshold < strict.threshold


def test_only_who_doesnt_look_like_lead_one_is_warned_even_at_a_site(lock):
    def on_the_chest(seed):
        ecg = SimulatedPerson(seed).record(30)
        harsh = signal.butter(2, 7, "highpass", fs=ecg.fs, output="sos")
        return Recording(signal.sosfilt(harsh, ecg.samples), ecg.fs)

    with pytest.warns(EcgbioWarning, match="odd doesn't look like lead I.*--guests"):
        lock.enroll("odd", on_the_chest(4))
    assert lock.enroll("carol", SimulatedPerson(3).record(30)).notes == ()
    lock.calibrate()
    with pytest.warns(EcgbioWarning, match="later doesn't look like lead I"):
        lock.enroll("later", on_the_chest(5))
