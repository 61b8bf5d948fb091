import json
import shutil
import warnings
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtri

import ecgbio
from ecgbio import EcgbioWarning, InputError, Recording, UnusableSignalError
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock
from ecgbio.lock.guests import Attempts
from ecgbio.lock.margin import Margin
from ecgbio.lock.records import unpack
from ecgbio.stages import weights

FLAT = Recording(np.zeros(3600), 300)


@pytest.fixture(scope="module")
def guests(relative):
    return [relative(seed).record(12) for seed in range(1, 5)]


@pytest.fixture
def alone(relative):
    """A lock with one owner, on a sensor on which people look alike."""
    enrol("owner", relative(0).record(30))
    return Lock()


def enrol(name, recording, **options):
    with warnings.catch_warnings(action="ignore"):
        return Lock().enroll(name, recording, **{"learn": False} | options)


def outcomes(probes, name="owner", far=None):
    """What ``verify`` would say of each probe, without the count that would soon block it."""
    claim = Lock()._claim(name, far)
    return [claim.compare(claim.analyse(probe)).explanation for probe in probes]


def threshold(name="owner", far=None):
    return outcomes([SimulatedPerson(9).record(4)], name, far)[0].threshold


def usual_thresholds(far):
    return np.tanh(-0.3 * ndtri(np.array([far])))


def stored():
    with Lock()._store.transaction() as rows:
        return rows.read("door", "calibration")


def test_guests_keep_look_alikes_out_and_let_the_owner_in(alone, guests, relative):
    strangers = [relative(seed).record(4) for seed in range(10, 70)]
    before = outcomes(strangers)
    [group] = alone.calibrate(guests=guests)
    assert (group.people, group.calibrated, group.guests, group.notes) == (1, True, 4, ())
    after = outcomes(strangers)
    assert sum(map(bool, before)) >= 8 and sum(map(bool, after)) <= 1
    assert all(outcomes([relative(0).record(4, take=take) for take in range(1, 6)]))
    assert alone.identify(relative(0).record(4, take=1))
    lucky = next(p for p, old, new in zip(strangers, before, after, strict=True) if old and not new)
    assert not alone.identify(lucky) and not alone.verify("owner", lucky)
    [person] = alone.people()
    assert (person.far_checked, person.calibration) == (True, "guests")


def test_only_three_numbers_and_a_count_are_kept(alone, guests):
    history = alone.history()
    alone.calibrate(guests)
    [margin] = unpack(stored())["margins"].values()
    assert (
        margin.keys() == {"shift", "stretch", "guests", "best", "outdated"} and len(stored()) < 250
    )
    assert alone.history() == history


@pytest.mark.parametrize("far", [1e-6, 0.01, 0.5])
def test_no_margin_loosens_far(far):
    for shift, stretch in (-3, 0.5), (0.2, 0.3), (0, 3), (50, 2):
        margin = Margin(shift, stretch, 4, best=1.0)
        raised = margin.thresholds(usual_thresholds, far)
        assert usual_thresholds(far) <= raised <= 1
        assert Margin.after([margin]).thresholds(usual_thresholds, far) > usual_thresholds(far)


def test_fewer_guests_mean_a_wider_margin():
    def raised(guests):
        means = np.full((guests, 1 + guests), 0.5)
        return Attempts(means, np.ones_like(means), 1.0).margin().thresholds(usual_thresholds, 0.01)

    exact = Margin(0.5, 1.0, 0, 1.0).thresholds(usual_thresholds, 0.01)
    assert raised(2) > raised(4) > raised(9) > raised(50) > exact


def test_an_unusable_guest_is_left_out_and_too_few_change_nothing(alone, guests):
    with pytest.warns(EcgbioWarning, match="left out guest 2: no contact"):
        assert alone.calibrate([guests[0], FLAT, guests[1]])[0].guests == 2
    before = stored()
    for few in [], guests[0], [guests[0], FLAT], [guests[:1], []]:
        with pytest.warns(EcgbioWarning) as caught:
            assert not alone.calibrate(few)[0].calibrated
        assert "at least 2 usable guests" in str(caught[-1].message) and stored() == before
    with pytest.raises(InputError, match="a guest is str"):
        alone.calibrate(["bob.csv", "carol.csv"])


def test_the_owner_is_no_guest_and_a_guest_counts_once(lock, alice):
    others = [SimulatedPerson(seed).record(12) for seed in (3, 4, 5)]
    lock.calibrate(others)
    # The last digits depend on how many rows the machine's BLAS is given at once.
    rounded = partial(json.loads, parse_float=lambda text: round(float(text), 8))
    expected = rounded(stored())
    again = [alice.record(12, take=1), SimulatedPerson(4).record(12, take=1), others[0]]
    with pytest.warns(EcgbioWarning) as caught:
        assert lock.calibrate(others + again)[0].guests == 3
    assert sorted(str(one.message).partition(":")[0] for one in caught) == [
        f"left out guest {number}, who can't be told from {who}"
        for number, who in [(4, "'alice'"), (5, "guest 2"), (6, "guest 1")]
    ]
    assert rounded(stored()) == expected
    with pytest.warns(EcgbioWarning):
        assert not lock.calibrate([alice.record(12, take=take) for take in (1, 2)])[0].calibrated


def test_nothing_drops_the_margin(alone, guests, relative, tmp_path, cheap_hashes):
    alone.calibrate(guests)
    expected = threshold()
    with pytest.warns(EcgbioWarning, match="enrolled people"):
        alone.calibrate()
    assert enrol("later", relative(5).record(30)).far_checked
    alone.remove("owner")
    enrol("owner", relative(0).record(30))
    alone.backup(tmp_path / "backup", "correct horse")
    shutil.rmtree(alone.path.parent)
    Lock().restore(tmp_path / "backup", "correct horse")
    assert threshold() == expected and Lock().person("owner").calibration == "guests"


def test_a_site_and_a_margin_must_both_accept(alone, guests, relative):
    probes = [relative(0).record(4, take=1), *(relative(seed).record(4) for seed in range(10, 40))]
    alone.calibrate(guests)
    by_margin = outcomes(probes, far=0.8)
    for seed in (5, 6):
        enrol(str(seed), relative(seed).record(30))
    alone.calibrate()
    by_both = outcomes(probes, far=0.8)
    assert by_both[0] and any(by_margin[1:]) and alone.identify(probes[0]).name == "owner"
    for old, new in zip(by_margin, by_both, strict=True):
        assert new.score - new.threshold <= old.score - old.threshold + 1e-12
        assert new.accepted == (new.score >= new.threshold)


def test_new_weights_leave_it_strict_until_it_is_redone(guests, relative, tmp_path, write_weights):
    path = shutil.copy(weights.SHIPPED, tmp_path / "mine.npz")
    enrol("owner", relative(0).record(30), weights=path)
    Lock().calibrate(guests)
    before = threshold()
    write_weights(path)
    assert threshold() > before
    [person] = Lock().people()
    assert (person.far_checked, person.calibration) == (False, "outdated")
    probe = relative(0).record(4, take=1)
    for attempt in (
        lambda: Lock().verify("owner", probe),
        lambda: Lock().identify(probe),
        lambda: list(Lock().monitor("owner", probe)),
    ):
        with pytest.warns(EcgbioWarning, match="stricter until it is redone"):
            attempt()
    Lock().calibrate(guests)
    assert Lock().person("owner").far_checked and Lock().verify("owner", probe)


def test_a_site_that_new_weights_cant_find_again_leaves_it_strict(tmp_path, write_weights):
    path = shutil.copy(weights.SHIPPED, tmp_path / "mine.npz")
    for seed in (1, 2, 3):
        enrol(str(seed), SimulatedPerson(seed).record(30), weights=path)
    Lock().calibrate()
    assert Lock().person("1").calibration == "people"
    Lock().remove("3")
    write_weights(path)
    assert Lock().person("1").calibration == "outdated"
    assert threshold("1") > weights.load_weights(path).threshold(0.005)
    enrol("3", SimulatedPerson(3).record(30), weights=path)
    Lock().calibrate()
    assert Lock().person("1").calibration == "people"


def on_strap(recording):
    return Recording(recording.samples, recording.fs, placement="chest")


def test_guests_on_a_strap_check_nothing_for_a_lock_at_the_fingers(alone, guests):
    expected = threshold()
    with pytest.warns(EcgbioWarning, match="another placement"):
        alone.calibrate(map(on_strap, guests))
    assert not alone.person("owner").far_checked and threshold() == expected


def test_guests_are_for_the_people_of_their_placement(alone, guests, alice):
    enrol("wearer", on_strap(alice.record(30)))
    with pytest.warns(EcgbioWarning, match="another placement"):
        alone.calibrate(guests)
    assert [person.calibration for person in alone.people()] == ["guests", None]
    expected = threshold()
    with pytest.warns(EcgbioWarning, match="another placement"):
        alone.calibrate(map(on_strap, guests))
    assert all(person.far_checked for person in alone.people()) and threshold() == expected


class Cosine(ecgbio.Verifier):
    """A plugin's, without a site or a parameter ``far``, whose thresholds are far too low."""

    def enrol(self, people):
        self.means_ = np.array([rows.mean(axis=0) for rows in people])

    def compare(self, rows):
        lengths = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(self.means_, axis=1))
        return rows @ self.means_.T / lengths

    def thresholds(self):
        return self.thresholds_at(0.01)

    def thresholds_at(self, far):
        return np.tanh(-0.35 * ndtri(far))


def test_any_verifier_that_knows_its_thresholds_takes_guests(register, guests, relative):
    register("verifier", "cosine", Cosine)
    enrol("owner", relative(0).record(30), method=ecgbio.make_pipeline(verifier="cosine"))
    strangers = [relative(seed).record(4) for seed in range(10, 40)]
    before = sum(map(bool, outcomes(strangers)))
    assert Lock().calibrate(guests)[0].calibrated
    assert sum(map(bool, outcomes(strangers))) < before / 3
    assert Lock().verify("owner", relative(0).record(4, take=1))


def test_a_fixed_threshold_takes_no_guests(alice, guests):
    assert Lock().enroll("alice", alice.record(30), method="arteaga2016").advice is None
    for call in (lambda: Lock().calibrate(guests), Lock().begin_guest):
        with pytest.raises(InputError, match="can be calibrated"):
            call()


def test_a_guest_can_be_heard_live(alone, relative, chunked):
    visits = [alone.begin_guest(8).run(chunked(relative(seed).record(20))) for seed in (1, 2)]
    assert [sum(one.duration for one in visit) for visit in visits] == [8, 8]
    assert alone.calibrate(visits)[0].guests == 2
    with pytest.raises(UnusableSignalError, match="no contact"):
        alone.begin_guest().run(chunked(FLAT))


def test_only_the_first_enrolment_suggests_guests_and_that_is_no_warning(alice, bob):
    with warnings.catch_warnings(action="error"):
        first = Lock().enroll("alice", alice.record(30))
        second = Lock().enroll("bob", bob.record(30))
    assert "--guests" in first.advice and first.notes == () and second.advice is None
    assert not first.far_checked and first == Lock().person("alice")
