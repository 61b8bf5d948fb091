import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import ecgbio
from ecgbio.stages.adapters import ClassifierAdapter, TransformerAdapter

RANDOM = np.random.default_rng(0)
PEOPLE = [RANDOM.normal(5 * centre, 1, (8, 4)) for centre in np.eye(4)[:3]]
BLANK = np.full((1, 4), np.nan)


def test_the_transformer_sees_the_usable_rows_and_each_recording_keeps_its_own():
    results = TransformerAdapter(PCA(2)).fit_transform(
        [BLANK, *PEOPLE[:2], BLANK, PEOPLE[2], BLANK]
    )
    assert [np.isnan(rows).all() for rows in results] == [True, False, False, True, False, True]
    expected = PCA(2).fit_transform(np.vstack(PEOPLE))
    np.testing.assert_allclose(np.vstack([results[i] for i in (1, 2, 4)]), expected)


def test_an_array_stays_an_array_even_if_nothing_is_usable():
    adapter = TransformerAdapter(PCA(2)).fit(PEOPLE)
    assert np.isnan(adapter.transform(np.vstack([BLANK, PEOPLE[0][:1]]))).tolist() == [
        [True, True],
        [False, False],
    ]
    assert adapter.transform(np.full((3, 1), np.nan)).shape == (3, 2)


def test_a_supervised_transformer_learns_each_rows_person():
    adapter = TransformerAdapter(LinearDiscriminantAnalysis()).fit([BLANK, *PEOPLE], list("zabc"))
    assert adapter.transformer_.classes_.tolist() == list("abc")
    np.testing.assert_allclose(adapter.transformer_.means_, np.mean(PEOPLE, axis=1))


def test_a_transformer_needs_something_usable():
    with pytest.raises(ecgbio.InputError, match="no recording is usable"):
        TransformerAdapter(PCA()).fit([BLANK])


@pytest.mark.parametrize("count", [2, 3])
def test_a_score_is_the_margin_against_the_rest(count):
    rows, owners = np.vstack(PEOPLE[:count]), np.repeat(range(count), 8)
    scores = ClassifierAdapter(SVC()).fit(PEOPLE[:count], range(count)).match_scores(rows)
    for person in range(count):
        margins = SVC().fit(rows, owners == person).decision_function(rows)
        np.testing.assert_allclose(scores[:, person], margins, atol=0.01)


def test_without_margins_the_score_is_the_probability_less_the_rests():
    verifier = ClassifierAdapter(KNeighborsClassifier(10)).fit(PEOPLE, list("abc"))
    assert verifier.match_scores(PEOPLE).diagonal() == pytest.approx(0.8 - 0.2)


@pytest.mark.parametrize("enrolment", [[PEOPLE[0]], [PEOPLE[0], BLANK]])
def test_a_classifier_needs_two_people(enrolment):
    with pytest.raises(ecgbio.InputError, match="needs two people"):
        ClassifierAdapter().fit(enrolment, range(len(enrolment)))


def test_a_classifier_needs_scores_and_a_number_for_a_threshold():
    with pytest.raises(TypeError, match="LinearRegression gives no scores"):
        ClassifierAdapter(LinearRegression()).fit(PEOPLE, range(3))
    with pytest.raises(ecgbio.InputError, match="threshold of ClassifierAdapter is None"):
        ClassifierAdapter(threshold=None).fit(PEOPLE, range(3))


def test_both_say_that_a_score_depends_on_the_others():
    assert not TransformerAdapter.independent
    assert not ClassifierAdapter.independent
