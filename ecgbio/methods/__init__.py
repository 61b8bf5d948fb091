"""The named methods, each a short file that only composes stages."""

from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.methods import (
    acdct,
    arteaga2016,
    carreiras2014,
    eeg_spectrum,
    eeg_wavelet,
    embedding,
    lourenco2011,
    pca_lda,
    svm,
    two_lead,
)


@hookimpl
def ecgbio_methods() -> Factories:
    return {
        "embedding": embedding.build,
        "two-lead": two_lead.build,
        "arteaga2016": arteaga2016.build,
        "lourenco2011": lourenco2011.build,
        "carreiras2014": carreiras2014.build,
        "acdct": acdct.build,
        "svm": svm.build,
        "pca-lda": pca_lda.build,
        "eeg-wavelet": eeg_wavelet.build,
        "eeg-spectrum": eeg_spectrum.build,
    }
