import numpy as np
import pytest

import ecgbio

NAMES = ["RLP", "RP", "RQ", "RS", "RT", "RTP", "RQA", "RSA"]
# The paper's worked example, rounded to 0.01. It gives no RTP, which isn't tested.
ENROLLED = dict(zip(NAMES, [71.07, 48.21, 21.00, 12.94, 87.75, 120.0, 194.98, 193.02], strict=True))
BOUNDS = {
    "RLP": (63.96, 78.18),
    "RP": (39.15, 57.27),
    "RQ": (17.41, 24.59),
    "RS": (11.27, 14.61),
    "RT": (77.84, 97.67),
    "RQA": (152.08, 237.87),
    "RSA": (160.20, 225.83),
}


def row(**changes):
    return [list({**ENROLLED, **changes}.values())]


def enrolled(name="tolerance", **params):
    return ecgbio.stage("verifier", name, **params).fit(row(), ["owner"])


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize(("side", "outwards"), [(0, -0.02), (1, 0.02)])
def test_the_worked_example_just_inside_and_outside_each_bound(name, side, outwards):
    # One time may fail, so another is spoilt to make this one decide.
    spoilt = {} if name.endswith("A") else {"RP" if name == "RLP" else "RLP": 1.0}
    bound = BOUNDS[name][side]
    for verifier, others in ((enrolled(), spoilt), (enrolled("flat-tolerance"), {})):
        assert verifier.verify(row(**{name: bound - outwards}, **others), "owner")[0]
        assert not verifier.verify(row(**{name: bound + outwards}, **others), "owner")[0]


def test_explain_gives_the_papers_bounds():
    tests = enrolled().explain(row(RT=90.0), "owner").tests
    for test in tests:
        assert (test.low, test.high) == pytest.approx(BOUNDS[test.name], abs=0.011)
    assert {test.name: test.margin for test in tests}["RT"] == pytest.approx(7.67, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "level"),
    [
        ({"RP": 60.0}, None),
        ({"RP": 60.0, "RT": 70.0}, "times"),
        ({"RSA": 230.0}, "RSA"),
        ({"RQA": 150.0}, "RQA"),
        ({"RQA": 150.0, "RSA": 230.0}, "RSA"),
    ],
)
def test_each_level_rejects_alone(changes, level):
    why = enrolled().explain(row(**changes), "owner")
    assert why.stopped_at == level
    assert bool(why) is why.accepted is (level is None)
    assert {test.name for test in why.tests if not test.passed} == set(changes)


def test_the_flat_rival_forgives_no_time():
    assert not enrolled("flat-tolerance").verify(row(RP=60.0), "owner")[0]


def test_a_probes_times_are_scaled_to_the_enrolled_tp():
    slower = {name: ENROLLED[name] * 1.4 for name in NAMES[:6]}
    assert enrolled().match_scores(row(**slower))[0, 0] == pytest.approx(0, abs=1e-9)


def test_the_score_is_the_factor_on_the_tolerances_that_would_pass():
    assert enrolled().match_scores(row(RSA=193.02 * 1.34))[0, 0] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("missing", "accepted"), [(["RP"], True), (["RP", "RLP"], False), (["RTP"], 0), (["RSA"], 0)]
)
def test_a_missing_feature_fails(missing, accepted):
    assert enrolled().verify(row(**dict.fromkeys(missing, np.nan)), "owner")[0] == accepted


@pytest.mark.parametrize("params", [{"rsa": -0.1}, {"rp": np.nan}, {"min_valid": 6}])
def test_bad_parameters_are_named(params):
    with pytest.raises(ecgbio.InputError, match=next(iter(params))):
        enrolled(**params)
