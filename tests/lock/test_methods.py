"""What a method may do in the lock follows from what its stages declare, whoever wrote them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ecgbio
from ecgbio import InputError, Recording
from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson
from ecgbio.lock import Lock
from ecgbio.lock.records import Learnt, Template

pytestmark = pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")


class Shapes(ecgbio.Extractor):
    """It has no fingerprint, and gives one row for each beat."""

    several_rows = True

    def process(self, item):
        return item.waveforms / np.linalg.norm(item.waveforms, axis=1, keepdims=True)


class MeanShape(ecgbio.Extractor):
    def process(self, item):
        return (mean := item.waveforms.mean(axis=0)) / np.linalg.norm(mean)


class Distance(ecgbio.Verifier):
    """Its scores are hundreds below zero, and each person has a threshold of their own."""

    def __init__(self, far=0.01, calibrate=False):
        self.far = far
        self.calibrate = calibrate

    def enrol(self, people):
        self.means_ = np.array([rows.mean(axis=0) for rows in people])
        self.site_ = None
        if self.calibrate and len(people) > 2:
            self.site_ = SimpleNamespace(margin=np.int64(7), kind="mine", rows=np.arange(2))

    def use_site(self, site):
        self.site_ = site

    def compare(self, rows):
        return -1000 * np.linalg.norm(rows[:, None] - self.means_, axis=2)

    def thresholds_at(self, far):
        margin = self.site_.margin * np.ones(3)[self.site_.rows].sum() if self.site_ else 0
        return margin - 450 * far**0.1 * np.linalg.norm(self.means_, axis=1)


@pytest.fixture(params=[Shapes, MeanShape])
def outsider(request, register):
    register(
        "method",
        "outsider",
        lambda: ecgbio.make_pipeline(
            "carreiras2014", extractor=request.param(), verifier=Distance()
        ),
    )
    return "outsider"


def test_an_outsiders_verifier_learns_and_decides_live(outsider, alice, bob, stranger, chunked):
    lock, heard = Lock(), []
    assert lock.enroll("alice", alice.record(30), method=outsider, password="open sesame").learn
    lock.enroll("bob", bob.record(30), method=outsider)
    decision = lock.verify("alice", chunked(alice.record(12, take=1)), progress=heard.append)
    assert decision and decision.learnt and (heard[-1].seconds, heard[-1].needed) == (3, 12)
    assert not lock.verify("alice", chunked(stranger.record(14)), progress=heard.append)
    assert heard[-1].seconds == 12
    assert lock.identify(chunked(bob.record(12, take=1))).name == "bob"
    assert not lock.identify(stranger.record(4))

    probe = alice.record(4, day=1)
    before = lock.verify("alice", probe, far=1e-15)
    assert not before and lock.verify_password("alice", "open sesame").learnt
    assert lock.verify("alice", probe).explanation.score > before.explanation.score


def test_an_outsiders_alike_probes_of_one_day_make_one_sample(outsider, alice):
    lock = Lock()
    lock.enroll("alice", alice.record(30), method=outsider)
    learnt = [lock.verify("alice", alice.record(4, take=take)).learnt for take in range(1, 6)]
    assert learnt == [True] * 3 + [False] * 2


def test_an_outsiders_verifier_is_calibrated_apart(outsider, alice):
    lock, probe = Lock(), alice.record(4, take=1)
    for seed in (1, 2, 3):
        lock.enroll(str(seed), SimulatedPerson(seed).record(30), method=outsider, learn=False)
    lock.enroll("default", SimulatedPerson(4).record(30))
    before = lock.verify("1", probe).explanation.threshold
    groups = {group.method: group.calibrated for group in lock.calibrate()}
    assert groups == {"outsider": True, "embedding": False}
    assert Lock().verify("1", probe).explanation.threshold == pytest.approx(before + 14)


def test_thresholds_by_name_work_as_in_the_pipeline(alice, bob):
    limits = {"bob": 1e-9, "unknown": 1e9}
    model = ecgbio.make_pipeline("carreiras2014").set_params(verifier__threshold=limits)
    lock = Lock()
    for name, person in {"unknown": alice, "bob": bob}.items():
        lock.enroll(name, person.record(30), method=model)
    assert lock.verify("unknown", bob.record(4, take=1))
    assert not lock.verify("bob", bob.record(4, take=1))
    assert lock.identify(alice.record(4, take=1)).name == "unknown"
    with pytest.raises(InputError, match=r"no threshold for 'carol'.*verifier__threshold"):
        lock.enroll("carol", alice.record(30), method=model)


def test_a_mistake_in_a_plugin_raises(outsider, alice, monkeypatch):
    Lock().enroll("alice", alice.record(30), method=outsider)
    monkeypatch.setattr(Distance, "__init__", lambda self, far=0, calibrate=0: self.typo)
    with pytest.raises(AttributeError, match="typo"):
        Lock().verify("alice", alice.record(4, take=1))


def test_rows_from_before_the_chest_column_keep_their_strict_threshold(alice):
    lock, probe = Lock(), alice.record(4, take=1)
    strap = Recording(alice.record(15).samples, 300, placement="chest")
    lock.enroll("alice", [strap, alice.record(15, take=2)])
    assert lock.verify("alice", probe).learnt
    lock.set_learning("alice", False)
    before = lock.verify("alice", probe).explanation
    with lock._store.transaction(write=True) as rows:
        template = Template.load(rows, "alice")
        replace(template, features=[one[:, :-1] for one in template.features]).save(rows, "alice")
        learnt = Learnt.load(rows, "alice", template.enrolment)
        narrow = [replace(one, features=one.features[:, :-1]) for one in learnt.samples]
        replace(learnt, samples=narrow).save(rows, "alice")
    after = Lock().verify("alice", probe).explanation
    assert (after.score, after.threshold) == pytest.approx((before.score, before.threshold))


@pytest.fixture
def run(capsys, monkeypatch, tmp_path, alice, bob):
    monkeypatch.chdir(tmp_path)
    for name, person in {"alice": alice, "bob": bob}.items():
        for ending, seconds in {"": 30, "-try": 6}.items():
            first, second = person.record(seconds, take=seconds, leads=2).samples.T
            columns = {"time (s)": np.arange(len(first)) / 300, "III (mV)": second - first}
            for kind, leads in {"": {"II (mV)": second}, "-one": {}}.items():
                table = {"time (s)": columns["time (s)"], "I (mV)": first} | leads
                table |= {"III (mV)": columns["III (mV)"]} if leads else {}
                values, header = np.column_stack(list(table.values())), ",".join(table)
                np.savetxt(
                    f"{name}{ending}{kind}.csv", values, "%.6f", ",", header=header, comments=""
                )
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_the_commands_read_the_leads_that_each_method_needs(run):
    code, _, err = run("enroll alice alice-one.csv --method two-lead")
    assert code == 2 and "II" in err
    assert run("enroll alice alice.csv --method two-lead")[:2] == (0, "enrolled alice\n")
    assert run("enroll bob bob-one.csv") == (0, "enrolled bob\n", "")
    assert run("verify alice alice-try.csv")[0] == run("monitor alice alice-try.csv")[0] == 0
    assert run("verify alice bob-try.csv")[0] == 1
    code, _, err = run("verify alice alice-try-one.csv")
    assert code == 2 and "II" in err and Lock().person("alice").tries_left == 2
    for file, found in {"alice-try": "alice", "bob-try": "bob", "bob-try-one": "bob"}.items():
        assert run(f"identify {file}.csv")[:2] == (0, f"{found}\n")
    assert run("identify alice-try-one.csv")[:2] == (1, "unknown\n")


def test_two_leads_learn_listen_and_refuse_replays(alice, bob, chunked):
    lock = Lock()
    lock.enroll("alice", alice.record(30, leads=2), method="two-lead", refuse_replays=True)
    with pytest.raises(InputError, match="no lead II"):
        lock.identify(alice.record(4, take=1))
    lock.enroll("bob", bob.record(30, leads=2))
    assert (lock.leads("alice"), lock.leads("bob"), lock.leads()) == (
        ("I", "II"),
        None,
        ("I", "II"),
    )
    assert lock.verify("alice", alice.record(4, take=1, leads=2)).learnt
    assert lock.identify(chunked(alice.record(12, take=2, leads=2))).learnt
    assert lock.verify("alice", alice.record(30, leads=2).crop(9, 13)).replayed
    assert lock.verify("bob", bob.record(4, take=1, leads=2))


def test_templates_with_r_on_a_side_lobe_still_match_beside_new_ones(open_fixture):
    lock, alice, bob = open_fixture("2-side-lobe"), SimulatedPerson(1), SimulatedPerson(2)
    method = ecgbio.make_pipeline("carreiras2014", detector="robust")
    lock.enroll("bob", bob.record(12), method=method)
    old, new = alice.record(4, take=1), bob.record(4, take=1)
    released = -0.0023058787640585342  # as make_store_side_lobe.py printed it
    mended = ecgbio.match_scores(method.fit([bob.record(12)], ["bob"]), [new])[0, 0]
    for name, probe, score in [("alice", old, released), ("bob", new, mended)]:
        for decision in (lock.verify(name, probe), lock.identify(probe)):
            assert decision and decision.explanation.claimed == name
            assert decision.explanation.score == pytest.approx(score)
    assert not lock.verify("alice", new)
