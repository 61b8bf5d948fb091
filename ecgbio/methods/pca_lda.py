"""The classical learned baseline: see docs/methods/learned.md."""

from sklearn.pipeline import Pipeline

from ecgbio.pipeline import make_pipeline
from ecgbio.registry import stage


def build() -> Pipeline:
    """PCA and then LDA of the averaged beat, by cosine distance. It needs pretraining."""
    nearest = stage("verifier", "nearest-neighbour", metric="cosine")
    return make_pipeline(extractor="pca-lda", verifier=nearest)
