"""Makes the saved pipelines of format 1 in fixtures/, with their results. The people are simulated.

Once a release has written this format, the files must never be made again: they are there to show
that later releases still open what it wrote, and give the same scores.
"""

import json
from pathlib import Path

from sklearn.decomposition import PCA

import ecgbio
from ecgbio.datasets import Dataset, SimulatedPerson

FIXTURES = Path(__file__).parent / "fixtures"


def results_of(model):
    probes = [SimulatedPerson(seed).record(6, take=9) for seed in (1, 2, 9)]
    scores = ecgbio.match_scores(model, probes)
    return {"scores": scores.tolist(), "named": model.predict(probes).tolist()}


if __name__ == "__main__":
    background = Dataset([SimulatedPerson(100 + i).record(24) for i in range(48)], range(48))
    models = {
        "pretrained": ecgbio.pretrain(ecgbio.make_pipeline("pca-lda"), background),
        "default": ecgbio.make_pipeline(fs=300).set_params(verifier__calibrate=True),
        "tolerances": ecgbio.make_pipeline("arteaga2016", verifier="tolerance-search"),
        "scikit-learn": ecgbio.make_pipeline("svm", transformer=PCA(5)),
    }
    enrolment = [SimulatedPerson(seed).record(12, take=t) for t in (0, 1) for seed in (1, 2, 3)]
    FIXTURES.mkdir(exist_ok=True)
    for name, model in models.items():
        ecgbio.save(model.fit(enrolment, ["ada", "bo", "cy"] * 2), FIXTURES / f"{name}.ecgbio")
    results = {name: results_of(model) for name, model in models.items()}
    (FIXTURES / "results.json").write_text(json.dumps(results, indent=1) + "\n")
