import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import Dataset, load
from ecgbio.evaluation import CrossSession, evaluate, make_trial
from ecgbio.evaluation.trials import load_for_trials


def noise(seconds, seed):
    return ecgbio.Recording(np.random.default_rng(seed).normal(size=round(10 * seconds)), 10)


def dataset(name, *rows, seconds=15):
    """Rows are person, session and file. Files of one name have the same samples."""
    people, sessions, sources = zip(*map(str.split, rows), strict=True)
    recordings = [noise(seconds, sources.index(source)) for source in sources]
    return Dataset(recordings, people, sessions, sources=sources, name=name)


def spans(side):
    columns = side.sources.tolist(), side.starts.tolist(), [r.duration for r in side.recordings]
    return list(zip(*columns, strict=True))


def test_the_holter_trial_and_its_lengths():
    records = dataset("mitdb", "201 1 a", "201 2 b", seconds=900)
    trial = make_trial(records)
    assert spans(trial.enrolment) == [("a", 60, 30)]
    assert spans(trial.probes) == [("a", 240, 4), ("a", 480, 4), ("a", 720, 4)]
    longer = make_trial(records, enrol_seconds=45, probe_seconds=2.5)
    assert (spans(longer.enrolment), spans(longer.probes)[2]) == ([("a", 60, 45)], ("a", 720, 2.5))
    with pytest.raises(ecgbio.InputError, match="room for 180 s"):
        make_trial(records, enrol_seconds=181)


def test_heartprint_enrols_two_files_by_name_and_drops_their_copies():
    files = dataset("heartprint", "p 1 9", "p 1 11", "p 1 10", "p 2 10", "p 2 x", "p 3R y", "q 2 z")
    trial = make_trial(files, "2")
    assert spans(trial.enrolment) == [("10", 0, 15), ("11", 0, 15)]
    assert spans(trial.probes) == [("x", 0, 4), ("x", 4, 4), ("x", 8, 4)]
    assert "copies of an enrolled one: 1" in trial.protocol[-1]
    assert "left out" in trial.cautions[-1]
    shorter = make_trial(files, "3R", enrol_seconds=20)
    assert spans(shorter.enrolment) == [("10", 0, 15), ("11", 0, 5)]


def test_ecgid_tells_the_same_day_from_later_ones():
    files = dataset("ecgid", "p 05 rec_1", "p 05 rec_2", "p 05 rec_3", "p 06 rec_10", seconds=4)
    assert make_trial(files, "same").probes.sources.tolist() == ["rec_2"]
    assert make_trial(files, "later").probes.sources.tolist() == ["rec_10"]


def test_own_data_is_tried_across_sessions_if_it_can_be():
    across = make_trial(dataset("mine", "p day10 a", "p day9 b", "q day1 c", seconds=4))
    assert (across.enrolment.sources.tolist(), across.probes.sources.tolist()) == ([*"bc"], ["a"])
    assert not across.cautions
    within = make_trial(dataset("mine", "p 1 a", seconds=18))
    assert spans(within.enrolment) == [("a", 0, 9)]
    assert spans(within.probes) == [("a", 9, 4), ("a", 13, 4)]
    assert "one session" in within.cautions[0]


def test_short_and_flat_files_stay_among_the_probes():
    flat = ecgbio.Recording(np.zeros(40), 10)
    trial = make_trial(Dataset([flat, flat, noise(1, 0)], [*"ppp"], [1, 2, 2]))
    assert [probe.duration for probe in trial.probes.recordings] == [4, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "3R"}, "choose later or same"),
        ({"probe_seconds": 60}, "no probe of 60 s"),
        ({"probe_seconds": 0}, "above zero"),
        ({"enrol_seconds": np.nan}, "above zero"),
    ],
)
def test_an_impossible_trial_says_why(visits, options, message):
    with pytest.raises(ecgbio.InputError, match=message):
        make_trial(visits, **options)


def test_folds_share_no_people(trial):
    tuning, test = trial.fold(1)
    assert set(test.enrolment.people) == set(test.probes.people) == {"p1", "p4"}
    assert tuning.people.tolist() == ["p0", "p2", "p3", "p5"]


def test_a_fold_tests_whom_training_leaves_out_although_a_session_is_missing():
    rows = [f"p{n} {session} p{n}-{session}" for n in range(9) for session in "12"]
    files = dataset("heartprint", *rows[1:])
    for k in range(3):
        tuning, test = make_trial(files, "2").fold(k)
        assert set(test.people) == set(ecgbio.datasets.dataset.tested_people(files, k)) - {"p0"}
        assert len(tuning.fold(k)[1].people) in (1, 2)


def test_intruders_probe_and_are_not_enrolled(trial):
    open_set = trial.with_intruders(2)
    assert (len(set(open_set.enrolment.people)), len(set(open_set.probes.people))) == (4, 6)
    with pytest.raises(ecgbio.InputError, match="choose fewer"):
        trial.with_intruders(6)


def test_cross_session_splits_a_trial_back(trial):
    X, y, groups = trial.for_sklearn()
    ((train, test),) = CrossSession().split(X, y, groups)
    assert [X[i] for i in train] == trial.enrolment.recordings
    assert y[test].tolist() == trial.probes.people.tolist()


@pytest.mark.filterwarnings("error:the same samples")
def test_real_heartprint_does_not_leak_and_shuffled_labels_give_chance(data):
    files = load("heartprint", data)
    with pytest.warns(ecgbio.EcgbioWarning, match="same samples"):
        next(CrossSession().split(files.recordings, files.people, files.sessions))
    shuffled = make_trial(files, "2").shuffled()
    assert 0.46 < evaluate(ecgbio.make_pipeline("arteaga2016"), shuffled).scores.curve.eer < 0.54


@pytest.mark.filterwarnings("error:the same samples")
@pytest.mark.parametrize(("name", "each"), [("qtdb", 3), ("mitdb", 3), ("eegmat", 7)])
def test_real_sets_give_so_many_probes_of_each_person(data, name, each):
    X, y, groups = make_trial(load_for_trials(name, data, kind="ecg")).for_sklearn()
    ((train, test),) = CrossSession().split(X, y, groups)
    assert len(test) == each * len(train) == each * len(set(y))


def test_several_sessions_are_enrolled_and_share_the_length():
    rows = ("p day1 a", "p day2 b", "p day2 c", "p day10 d", "q day1 e", "q day2 f")
    trial = make_trial(dataset("mine", *rows), "several", enrol_seconds=20)
    assert spans(trial.enrolment) == [("a", 0, 10), ("b", 0, 10)]
    assert set(trial.probes.sources) == {"d"}
    files = dataset("heartprint", "p 1 a", "p 1 b", "p 1 c", "p 2 d", "p 3R d", "p 3R e", "p 3L f")
    trial = make_trial(files, "several")
    assert (trial.enrolment.sources.tolist(), set(trial.probes.sources)) == ([*"abd"], {"e"})
    with pytest.raises(ecgbio.InputError, match="three sessions or more"):
        make_trial(dataset("mine", *rows[4:]), "several")
