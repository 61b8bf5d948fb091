"""The default method has no back door: what it gets, scikit-learn and outsiders get too."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import ecgbio
from ecgbio.datasets import SimulatedPerson
from ecgbio.stages import CalibratedVerifier, EmbeddingExtractor
from ecgbio.stages.weights import SHIPPED


def on_the_chest(recording):
    return ecgbio.Recording(recording.samples, recording.fs, placement="chest")


X = [on_the_chest(SimulatedPerson(1).record(12)), SimulatedPerson(2).record(12)]
PEOPLE = ["ada", "bo"]
PROBES = [SimulatedPerson(seed).record(4, day=3) for seed in (1, 2, 3)]
ROWS = [[0.0, 0.0], [5.0, 5.0]]

pytestmark = pytest.mark.filterwarnings("ignore:people look alike")


class Nearest(ecgbio.Verifier):
    def enrol(self, people):
        self.means_ = np.array([rows.mean(axis=0) for rows in people])

    def compare(self, rows):
        return -np.linalg.norm(rows[:, None] - self.means_, axis=2)

    def thresholds(self):
        return -1.0


class KnowsFar(ecgbio.Verifier):
    enrol, compare = Nearest.enrol, Nearest.compare

    def __init__(self, far=0.01):
        self.far = far

    def thresholds_at(self, far):
        return -100 * far


class Rebuilt(ecgbio.Stage):
    """A filter that forgets the placement."""

    def process(self, item):
        return ecgbio.Recording(item.samples, item.fs)


@pytest.mark.parametrize("routing", [False, True])
def test_scikit_learns_own_pipeline_decides_as_ours(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        ours = ecgbio.make_pipeline().fit(X, PEOPLE)
        theirs = Pipeline(clone(ours).steps).fit(X, PEOPLE)
        assert theirs.predict(PROBES).tolist() == ours.predict(PROBES).tolist()
    strap, hands = theirs[-1].thresholds()
    assert strap > hands
    assert [strap, hands] == ours[-1].thresholds().tolist()


def test_the_placement_outlasts_a_stage_that_forgets_it():
    model = ecgbio.make_pipeline(demodulator=Rebuilt()).set_output(transform="pandas")
    assert model[:-1].transform(X)["chest"].round().tolist() == [1, 0]


def test_the_callers_estimators_keep_their_parameters_and_are_fitted_in_place():
    extractor, verifier = EmbeddingExtractor(SHIPPED), CalibratedVerifier()
    model = ecgbio.make_pipeline(extractor=extractor, verifier=verifier).fit(X, PEOPLE)
    assert (verifier.weights, model["verifier"].weights) == (None, SHIPPED)
    plain = EmbeddingExtractor()
    ecgbio.make_pipeline(extractor=plain, verifier=verifier, weights=SHIPPED).fit(X, PEOPLE)
    ecgbio.make_pipeline(verifier=verifier).set_params(extractor__weights=SHIPPED)
    assert plain.weights is verifier.weights is None
    ecgbio.make_pipeline(verifier=verifier).fit(X, PEOPLE)
    assert verifier.classes_.tolist() == PEOPLE


def as_released(rows):
    """Rows as a user kept them before they had the column "chest"."""
    return np.column_stack([rows[:, 0] * 2.0**-46, rows[:, 1:-1]])


def test_rows_from_before_the_chest_column_still_work_alone_or_among_new_ones():
    rows = ecgbio.make_pipeline()[:-1].transform(PROBES)
    rows[:, -1] = 0
    old, wanted = as_released(rows), CalibratedVerifier().fit(rows[:2], PEOPLE).match_scores(rows)
    table = pd.DataFrame(old).add_prefix("embedding")
    for enrolment in (old[:2], table[:2], [old[:1], rows[1:2]]):
        verifier = CalibratedVerifier().fit(enrolment, PEOPLE)
        for probes in (old, rows, table):
            np.testing.assert_allclose(verifier.match_scores(probes), wanted)


@pytest.mark.parametrize("kept", [np.asarray, as_released])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_rows_of_other_weights_are_refused(kept, precision):
    two = ecgbio.make_pipeline("two-lead")[:-1].transform([SimulatedPerson(1).record(6, leads=2)])
    verifier = ecgbio.make_pipeline().fit(X, PEOPLE)[-1]
    with pytest.raises(ecgbio.InputError, match="other weights"):
        verifier.match_scores(kept(two).astype(precision))


def test_thresholds_at_is_all_that_a_verifier_needs_for_far():
    verifier = KnowsFar(far=0.02).fit(ROWS, PEOPLE)
    assert verifier.knows_far and not Nearest().knows_far
    assert verifier.thresholds() == -2
    assert 1 - (1 + verifier.search_thresholds() / 100) ** 2 == pytest.approx(0.02)
    assert verifier.verify([[1.5, 0]], "ada")[0]
    assert verifier.predict([[1.5, 0]]).tolist() == ["unknown"]
    with pytest.raises(ecgbio.InputError, match="far is 5"):
        KnowsFar(far=5).fit(ROWS, PEOPLE)


def test_any_such_verifier_notices_people_who_accept_each_other():
    spread = np.random.default_rng(0).normal(size=(8, 2))
    assert KnowsFar().fit(100 * spread, range(8)).cautions("calibrate") == []
    [caution] = KnowsFar().fit(0.1 * spread, range(8)).cautions("calibrate")
    assert "accept each other in 100% of pairs" in caution


@pytest.mark.parametrize("probes", [1, 2, 3])
def test_a_transposed_compare_is_named_even_when_it_is_square(probes):
    class Transposed(Nearest):
        def compare(self, rows):
            return super().compare(rows).T

    with pytest.raises(ecgbio.InputError, match="transposed"):
        Transposed().fit(ROWS, PEOPLE).predict(np.ones((probes, 2)))


@pytest.mark.parametrize("thresholds", [None, [1, 2, 3]])
def test_thresholds_of_the_wrong_shape_are_named(thresholds, monkeypatch):
    monkeypatch.setattr(Nearest, "thresholds", lambda self: thresholds)
    with pytest.raises(ecgbio.InputError, match="one for each of the 2 people"):
        Nearest().fit(ROWS, PEOPLE).predict(ROWS)


@pytest.mark.parametrize(
    ("needs", "result", "message"),
    [
        ("waveforms", [1.0], "needs of Faulty is 'waveforms': give a tuple"),
        (("waves",), [1.0], "the fields of Beats"),
        ((), None, "process must return one"),
        ((), 1.0, r"shape \(\): return one row"),
        ((), np.ones((2, 3)), "set several_rows = True"),
    ],
)
def test_an_extractors_mistake_is_named(needs, result, message):
    class Faulty(ecgbio.Extractor):
        def process(self, item):
            return result

    Faulty.needs = needs
    with pytest.raises(ecgbio.InputError, match=message):
        ecgbio.make_pipeline(extractor=Faulty(), verifier=Nearest()).fit(X, PEOPLE)


@pytest.mark.parametrize("step", ecgbio.registry.STEPS)
def test_every_parameter_is_checked_at_fit_even_without_a_usable_recording(step):
    nothing = [ecgbio.Unusable("a test")] if step != "verifier" else [[np.nan] * 8]
    for name, entry in ecgbio.registry.registry().entries(step).items():
        skipped = {"reject_label", "random_state", "classifier", "weights"}
        for parameter in ecgbio.stage(step, name).get_params(deep=False).keys() - skipped:
            if entry.provider == "ecgbio":
                with pytest.raises(ecgbio.InputError, match=parameter):
                    ecgbio.stage(step, name, **{parameter: "wrong"}).fit(nothing, ["ada"])


@pytest.mark.parametrize("method", ["embedding", "arteaga2016"])
def test_a_table_with_its_columns_in_another_order_is_refused(method):
    model = ecgbio.make_pipeline(method).set_output(transform="pandas").fit(X, PEOPLE)
    table = model[:-1].transform(X)
    assert model[-1].feature_names_in_.tolist() == table.columns.tolist()
    shuffled = table[table.columns[::-1]]
    with pytest.raises(ecgbio.InputError, match="in the order"):
        model[-1].match_scores(shuffled)
    with pytest.raises(ecgbio.InputError, match="in the order"):
        clone(model[-1]).fit(shuffled, PEOPLE)


def test_any_stage_holds_a_table_to_the_columns_of_its_fit():
    table = pd.DataFrame(ROWS, columns=["p", "t"])
    calls = [
        Nearest().fit(table, PEOPLE).match_scores,
        ecgbio.TransformerAdapter(StandardScaler()).fit(table).transform,
    ]
    for call in calls:
        np.testing.assert_allclose(call(table), call(table.to_numpy()))
        for wrong in (table[["t", "p"]], [table, table.add_prefix("q")]):
            with pytest.raises(ecgbio.InputError, match="columns that were enrolled"):
                call(wrong)
