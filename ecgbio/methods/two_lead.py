"""Our own method for leads I and II: see docs/methods/model-card.md."""

from sklearn.pipeline import Pipeline

from ecgbio.pipeline import compose
from ecgbio.stages.embedding import EmbeddingExtractor


def build() -> Pipeline:
    """A learned vector of leads I and II together, as from a six-lead Kardia or a clinic."""
    return compose(
        filter="two-lead",
        detector="robust",
        quality="standard",
        normalizer="averaged",
        extractor=EmbeddingExtractor(leads=2),
        verifier="calibrated",
    )
