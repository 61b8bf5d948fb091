import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import StandardScaler

import ecgbio
from ecgbio.datasets import Dataset, SimulatedPerson
from ecgbio.evaluation import Trial, evaluate

FLAT = ecgbio.Recording(np.zeros(1800), 300)
X, PEOPLE = [SimulatedPerson(seed).record(12) for seed in range(3)], [*"abc"]
PROBES = [FLAT, SimulatedPerson(1).record(6, day=1)]


@pytest.mark.parametrize(
    ("method", "transformer", "first_name"),
    [
        ("embedding", None, "model_id"),
        ("arteaga2016", None, "RLP"),
        ("arteaga2016", StandardScaler(), "RLP"),
        ("svm", None, "RLP"),
        ("lourenco2011", None, "meanbeat0"),
        ("carreiras2014", PCA(2), "pca0"),
        ("acdct", None, "autocorrelation0"),
    ],
)
def test_pandas_output_has_the_same_numbers_under_their_names(method, transformer, first_name):
    plain = ecgbio.make_pipeline(method, transformer=transformer)
    model = clone(clone(plain).set_output(transform="pandas"))
    tables, arrays = (m.fit(X, PEOPLE)[:-1].transform(PROBES) for m in (model, plain))
    table, array = (rows[1] if isinstance(rows, list) else rows for rows in (tables, arrays))
    np.testing.assert_allclose(table.to_numpy(), array)
    names = plain[:-1].get_feature_names_out().tolist()
    assert table.columns.tolist() == names
    assert names[0] == first_name

    scores = ecgbio.match_scores(plain, PROBES)
    np.testing.assert_allclose(ecgbio.match_scores(model, PROBES), scores)
    assert model.predict(PROBES).tolist() == plain.predict(PROBES).tolist()
    assert ecgbio.explain(model, FLAT, "a").reason == ecgbio.explain(plain, FLAT, "a").reason
    trial = Trial(Dataset(X, PEOPLE), Dataset(PROBES, [*"ab"]))
    np.testing.assert_allclose(evaluate(model, trial).scores.matrix, scores, atol=1e-6)


def test_names_that_depend_on_the_recordings_need_a_fit_and_other_tables_are_refused():
    model = ecgbio.make_pipeline("lourenco2011")
    with pytest.raises(NotFittedError, match="call fit first"):
        model[:-1].get_feature_names_out()
    with pytest.raises(ecgbio.InputError, match="use 'pandas'"):
        model.set_output(transform="polars")
