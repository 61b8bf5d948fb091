"""The step that Arteaga-Falconi, Al Osman and El Saddik (2016) name as their next."""

from sklearn.pipeline import Pipeline

from ecgbio.methods.pipeline import compose
from ecgbio.registry import stage
from ecgbio.stages.verifiers.classifier import scaled_svc

THRESHOLD = 0.33  # for a FAR of 1%, from pipelines/thresholds.py


def build() -> Pipeline:
    """The eight features of arteaga2016, and a support vector machine. It needs two people."""
    return compose(
        demodulator="zero-crossing",
        filter="butterworth",
        detector="threshold-free",
        quality="standard",
        normalizer="median-tp",
        extractor="eight-feature-windows",
        verifier=stage("verifier", "classifier", classifier=scaled_svc(), threshold=THRESHOLD),
    )
