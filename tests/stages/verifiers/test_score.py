from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import ecgbio
from ecgbio import Recording
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.evaluation import make_trial
from ecgbio.stages.weights import load_weights

OWNER = SimulatedPerson(1)
ENROLMENT, PROBE = OWNER.record(30), OWNER.record(4, day=1)


def marked(recording):
    return Recording(recording.samples, recording.fs, placement="chest")


def harsh(recording):
    """As a board that was built to count beats would take it."""
    high_pass = signal.butter(2, 7, "high", fs=recording.fs, output="sos")
    return Recording(signal.sosfilt(high_pass, recording.samples), recording.fs)


def fitted(*recordings, **options):
    model = ecgbio.make_pipeline(**options)
    model[-1].quiet = True
    return model.fit(list(recordings), ["owner"] * len(recordings))


def score(model, probe):
    return ecgbio.match_scores(model, [probe])[0, 0]


@pytest.fixture(scope="module")
def format_2(tmp_path_factory):
    shipped, path = load_weights(None), tmp_path_factory.mktemp("weights") / "old.npz"
    replace(shipped, network=shipped.network._replace(gate=()), chest_cohort=None).save(path)
    assert np.load(path)["format"] == 2
    return path


@pytest.mark.parametrize(("own", "enrolled"), [(0, 0), (0.6, 0.15), (0.05, 0.4), (0.9, 0.9)])
def test_the_score_is_its_equation(own, enrolled):
    weights, rows = load_weights(None), fitted(ENROLMENT)[:-1].transform([PROBE, ENROLMENT])
    rows[:, -1] = own, enrolled
    rows[0, -3] = rows[1, -3] + 0.3
    p, t = vectors = rows[:, 1:-3]
    g = np.clip(((own + 2 * enrolled) / 3 - 0.1) / 0.4, 0, 1)
    terms = 0.45 * 0.09 / (0.09 + 0.55**2) + (1 - g) * weights.cohort_penalty(vectors).sum()
    terms += g * (0.65 - weights.chest_relief(vectors)[1])
    verifier = ecgbio.stage("verifier", "calibrated")
    verifier.quiet = True
    got = verifier.fit(rows[1:], ["owner"]).match_scores(rows[:1])
    assert got[0, 0] == pytest.approx(np.tanh(np.arctanh(p @ t) - terms))


def test_weights_without_a_gate_keep_their_score_and_their_rule_for_a_mark(format_2):
    counts = [Recording(200 * r.samples, r.fs, unit=None) for r in (PROBE, ENROLMENT)]
    model = fitted(counts[1], weights=format_2)
    rows = model[:-1].transform(counts)
    assert not rows[:, -1].any()
    vectors, r = rows[:, 1:-3], rows[0, -3] - rows[1, -3]
    cohort = load_weights(format_2).cohort_penalty(vectors).sum()
    expected = vectors[0] @ vectors[1] - cohort - 0.25 * r**2 / (r**2 + 0.55**2)
    assert score(model, counts[0]) == pytest.approx(expected)
    strap = fitted(marked(ENROLMENT), weights=format_2)
    assert strap[-1].thresholds() > model[-1].thresholds() + 0.2


@pytest.mark.parametrize("gain", [0.01, 0.25, 4, 1000])
def test_counts_of_another_scale_score_the_same(gain):
    model = fitted(Recording(200 * ENROLMENT.samples, 300, unit=None))
    same, other = (Recording(200 * k * PROBE.samples, 300, unit=None) for k in (1, gain))
    assert score(model, other) == pytest.approx(score(model, same))
    assert ecgbio.verify(model, [other], "owner")[0]


@pytest.mark.parametrize("change", [marked, harsh])
def test_a_mark_or_a_harsh_filter_is_stricter_and_warns(change):
    with pytest.warns(ecgbio.EcgbioWarning, match="chest strap|doesn't look like lead I"):
        model = ecgbio.make_pipeline().fit([change(ENROLMENT)], ["owner"])
    assert ecgbio.explain(model, change(PROBE), "owner").parts["placement"] < -0.003
    assert ecgbio.verify(model, [change(ENROLMENT)], "owner")[0]
    plain = fitted(ENROLMENT)
    assert not plain[-1].cautions("")
    assert ecgbio.explain(plain, PROBE, "owner").parts["placement"] == pytest.approx(0, abs=1e-3)


def test_one_mark_counts_in_full_however_it_is_given():
    second = OWNER.record(30, day=2)
    model, plain = fitted(marked(ENROLMENT), marked(second)), fitted(ENROLMENT, second)
    expected = score(model, marked(PROBE))
    assert expected < score(plain, PROBE) - 0.003
    assert score(model, PROBE) == pytest.approx(expected)
    assert score(fitted(marked(ENROLMENT), second), PROBE) == pytest.approx(expected)
    rows = plain[:-1].transform([ENROLMENT, second])
    kept = rows.copy()
    plain[-1].fit(rows, ["owner"] * 2, chest=[True, False])
    assert score(plain, PROBE) == pytest.approx(expected)
    assert np.array_equal(rows, kept)


@pytest.mark.parametrize("days", [(0,), (0, 5)])
@pytest.mark.parametrize("calibrate", [False, True])
def test_the_parts_add_up_to_the_score(days, calibrate):
    recordings = [SimulatedPerson(seed).record(12, day=day) for seed in range(4) for day in days]
    flat = Recording(np.zeros(3000), 300)
    model = ecgbio.make_pipeline().set_params(verifier__calibrate=calibrate)
    with pytest.warns(ecgbio.EcgbioWarning):
        model.fit([flat, *recordings], [-5, *np.repeat(range(4), len(days))])
    for claimed in (1, 3):
        outcome = ecgbio.explain(model, PROBE, claimed)
        names = ["cosine", "size", "cohort", "placement", *["site"] * calibrate]
        assert list(outcome.parts) == names + ["nearest recording"] * (len(days) > 1)
        assert sum(outcome.parts.values()) == pytest.approx(outcome.score)
        assert f"cosine {outcome.parts['cosine']:+.3f}, size " in str(outcome)
    assert not ecgbio.explain(model, flat, 1).parts
    assert not ecgbio.explain(model, PROBE, -5).parts


@pytest.mark.parametrize("far", [1e-9, 1e-12, 1e-300])
@pytest.mark.parametrize("change", [lambda recording: recording, marked])
def test_a_strict_enough_far_rejects_even_the_enrolment(far, change, format_2):
    for weights in (None, format_2):
        model = fitted(change(ENROLMENT), weights=weights)
        assert ecgbio.verify(model, [ENROLMENT], "owner")[0]
        assert not ecgbio.verify(model.set_params(verifier__far=far), [ENROLMENT], "owner")[0]


def test_a_search_names_everybody_by_their_own_enrolment(data):
    enrolment = make_trial(load("ecgid", data), "same").enrolment
    model = ecgbio.make_pipeline()
    model[-1].quiet = True
    model.fit(enrolment.recordings, enrolment.people)
    assert model.predict(enrolment.recordings).tolist() == enrolment.people.tolist()
    # Leaving out a second makes it another recording, which only nearly matches.
    named = model.predict([recording.crop(1) for recording in enrolment.recordings])
    assert np.mean(named == enrolment.people) >= 0.96
