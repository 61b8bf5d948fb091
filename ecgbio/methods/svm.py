"""The step that Arteaga-Falconi, Al Osman and El Saddik (2016) name as their next."""

from sklearn.pipeline import Pipeline

from ecgbio.pipeline import make_pipeline
from ecgbio.registry import stage
from ecgbio.stages.adapters import scaled_svc

THRESHOLD = 0.33  # for a FAR of 1%, from pipelines/thresholds.py


def build() -> Pipeline:
    """The eight features of arteaga2016, and a support vector machine. It needs two people.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """
    return make_pipeline(
        "arteaga2016",
        extractor="eight-feature-windows",
        verifier=stage("verifier", "classifier", classifier=scaled_svc(), threshold=THRESHOLD),
    )
