"""The stages of the EEG methods, which go from a filter straight to an extractor."""

from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ecgbio.dsp import Floats, eeg
from ecgbio.errors import InputError
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.base import Extractor, skip_unusable
from ecgbio.stages.filters import BandPassFilter, refuse_shape
from ecgbio.stages.parameters import refusal

SHORTEST = 2.0  # seconds
LEAST_PRESENT = 0.5  # the share of the time in which every channel must have samples
MICROVOLTS_PER_MV = 1e3
PARTS = {"topography": eeg.topography, "coherence": eeg.coherence, "spectrum": eeg.log_spectrum}
GAPS = Unusable("no contact: too many samples are missing; check the electrodes, and record again")


class EEGFilter(BandPassFilter):
    """The filter of eeg-wavelet: choose channels, resample, and a zero-phase Butterworth filter.

    Parameters
    ----------
    channels : sequence of str or int, optional
        Labels, such as "O1" or "EEG O1", or numbers from 0. By default all, sorted by label if they
        have labels, so that their order in a file doesn't matter.
    low, high : float or None, default None and 60
        Edges of the band in Hz; None leaves that side open.
    order : int, default 2
        The order of one pass.
    fs : float, default 160
        Rate of the output in Hz.
    """

    kinds = ("eeg",)

    def __init__(
        self,
        channels: Sequence[str | int] | None = None,
        low: float | None = None,
        high: float | None = 60.0,
        order: int = 2,
        fs: float = 160.0,
    ) -> None:
        super().__init__(low, high, order, fs)
        self.channels = channels

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.channels is not None and not _is_list_of(self.channels, str | Integral):
            raise refusal(self, "channels", 'a list, such as ["O1", "O2"] or [0, 1]')

    def process_batch(self, items: Sequence[Recording]) -> list[Recording | Unusable]:
        chosen = [_refuse_shape(item) or self._choose(item) for item in items]
        return skip_unusable(super().process_batch, chosen)

    def _choose(self, item: Recording) -> Recording | Unusable:
        places = list(range(item.n_channels))
        if self.channels is not None:
            places = [_channel_index(item, channel) for channel in self.channels]
            if len(set(places)) < len(places):
                raise refusal(self, "channels", "each once")
        elif item.channels:
            places.sort(key=[_electrode(label) for label in item.channels].__getitem__)
        samples = item.samples.reshape(len(item.samples), -1)[:, places]
        labels = item.channels and [item.channels[place] for place in places]
        # A flat channel shows only before the filter, which makes it ring.
        flat = ~(np.fmax.reduce(samples) > np.fmin.reduce(samples))
        if flat.any():
            return Unusable(
                f"no contact: channel {(labels or places)[flat.argmax()]} is flat or missing; "
                "check its electrode, or leave it out of the filter's channels"
            )
        return Recording(samples, item.fs, item.kind, item.unit, labels, taken=item.taken)


class EEGExtractor(Extractor):
    """Base of the EEG extractors. A subclass writes ``describe``."""

    takes = Recording
    kinds = ("eeg",)

    def describe(self, x: Floats, recording: Recording) -> Floats | Unusable:
        """Give the features of one recording.

        Parameters
        ----------
        x : ndarray of shape (channels, n)
            Its samples; NaN in every channel where one is missing.
        recording : Recording
        """
        raise NotImplementedError

    def process(self, item: Recording) -> Floats | Unusable:
        if unusable := _refuse_shape(item):
            return unusable
        x = item.samples.T.reshape(item.n_channels, -1)
        present = np.isfinite(x).all(axis=0)
        if present.mean() < LEAST_PRESENT:
            return GAPS
        features = self.describe(np.where(present, x, np.nan), item)
        return features if isinstance(features, Unusable) or np.isfinite(features).all() else GAPS


class EEGWaveletExtractor(EEGExtractor):
    """Gives 15 features a channel from a db1 wavelet packet tree, as eeg-wavelet does.

    They are the mean, the standard deviation and the mean of x² log x², in µV, of the nodes (1,1),
    (2,1), (3,1), (4,0) and (4,1).

    References
    ----------
    .. [1] Adjerid and Boukerma, 2016, a thesis on ECG and EEG identification.
    """

    def describe(self, x: Floats, recording: Recording) -> Floats:
        return eeg.wavelet_features(x * MICROVOLTS_PER_MV if recording.unit else x)


class EEGSpectrumExtractor(EEGExtractor):
    """Gives how each frequency spreads over the head, and how the channels move together.

    The two parts weigh equally in a cosine distance, and neither depends on the gain. With fewer
    than three channels there is no pattern over the head, and it gives the log spectrum.

    The two together do better than either. The matrix logarithm of coherence separates the people
    of eegmat better still, but many of their files are nearly rank-deficient, so it would recognise
    how each was cleaned.

    Parameters
    ----------
    parts : tuple of {"topography", "coherence", "spectrum"}, default ("topography", "coherence")
    """

    def __init__(self, parts: Sequence[str] = ("topography", "coherence")) -> None:
        self.parts = parts

    def _check_parameters(self) -> None:
        if not (_is_list_of(self.parts, str) and PARTS.keys() >= set(self.parts)):
            raise refusal(self, "parts", f"a tuple of {', '.join(PARTS)}")

    def describe(self, x: Floats, recording: Recording) -> Floats | Unusable:
        spectra = eeg.short_spectra(x, recording.fs)
        if spectra.shape[-1] < 2:
            return GAPS
        parts = self.parts if len(x) >= 3 else ["spectrum"]
        return np.concatenate([PARTS[part](spectra) for part in parts])


def _is_list_of(values: Any, kind: Any) -> bool:
    is_list = isinstance(values, Collection) and not isinstance(values, str)
    return is_list and len(values) > 0 and all(isinstance(value, kind) for value in values)


def _refuse_shape(recording: Recording) -> Unusable | None:
    if recording.duration < SHORTEST:
        return Unusable(f"too short: {recording.duration:.2f} s; record for at least 4 s")
    return refuse_shape(recording)


def _electrode(label: str) -> str:
    """Files write one electrode with or without "EEG", in either case, and padded with dots."""
    return label.casefold().removeprefix("eeg ").strip(" .")


def _channel_index(recording: Recording, channel: str | int) -> int:
    labels = [_electrode(label) for label in recording.channels or ()]
    if isinstance(channel, str) and _electrode(channel) in labels:
        return labels.index(_electrode(channel))
    if isinstance(channel, Integral) and 0 <= int(channel) < recording.n_channels:
        return int(channel)
    known = ", ".join(recording.channels or [f"0 to {recording.n_channels - 1}"])
    raise InputError(f"the EEG has no channel {channel!r}: choose from {known}")


@hookimpl
def ecgbio_filters() -> Factories:
    return {"eeg": EEGFilter}


@hookimpl
def ecgbio_extractors() -> Factories:
    return {"eeg-wavelet": EEGWaveletExtractor, "eeg-spectrum": EEGSpectrumExtractor}
