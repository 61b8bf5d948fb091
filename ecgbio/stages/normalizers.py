"""Normalizers: each aligns and scales a recording's beats."""

import statistics
from collections.abc import Sequence
from itertools import compress, islice, pairwise

import numpy as np

from ecgbio.dsp import TINY, Floats, Indices, Mask
from ecgbio.dsp.arrays import STACK_SIZE, cut, in_groups, is_finite, median, subsample
from ecgbio.dsp.beats import (
    align,
    average,
    cut_whole_beats,
    margin,
    near_the_mean,
    rr_around,
    stretch_two_parts,
)
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import POINTS, Beats, Delineation, Recording, Unusable
from ecgbio.stages.base import Stage
from ecgbio.stages.detectors import EngelseZeelenbergDetector, LazyDelineation
from ecgbio.stages.parameters import refusal, require_amount, require_count, require_flag
from ecgbio.stages.quality import TOO_FEW_BEATS
from ecgbio.stages.two_leads import MainAxis

BEFORE, AFTER = 0.32, 0.508  # seconds around the QRS complex
MOST_AVERAGES = 32  # spread over a long recording
AVERAGED_AT_ONCE = 1 << 19  # samples, which bounds the memory
LIKE_THE_OTHERS = 0.85  # correlation of an average's slopes with those of the median one

LP, R, TP = map(POINTS.index, ("lp", "r", "tp"))

PAPERS_DETECTOR = EngelseZeelenbergDetector()
SHORTEST_PQ = 0.03  # seconds from the start of P to Q
NO_BEAT_COUNTS = Unusable(
    "too few beats: none shows all the waves that this method needs; "
    "keep still and try again, or use another method"
)

NO_WHOLE_BEAT = Unusable("too few beats: no whole heartbeat was found; hold still for at least 4 s")
WHOLE_BEAT = (0.7, 1.3)  # seconds before and after R: all of a beat at 30 a minute


class AveragedBeatNormalizer(Stage):
    """Aligns beats on the whole QRS complex, and averages each few so that artefacts weigh little.

    A probe gives one average and an enrolment several, less those that are unlike the rest. It
    gives the ``waveforms``, ``times`` and ``rr`` of ``Beats``; amplitudes stay as they are.
    After the filter "two-lead", ``waveforms`` has the shape (beats, samples, 2).

    Parameters
    ----------
    beats : int, default 5
        The fewest beats in an average, unless the recording has fewer.
    """

    takes = Delineation

    def __init__(self, beats: int = 5) -> None:
        self.beats = beats

    def _check_parameters(self) -> None:
        require_count(self, "beats")

    def process(self, item: Delineation) -> Beats | Unusable:
        return self.process_batch([item])[0]

    def process_batch(self, items: Sequence[Delineation]) -> list[Beats | Unusable]:
        return in_groups(
            self._normalize,
            items,
            key=lambda item: (item.recording.fs, len(_leads(item))),
            most=lambda item: AVERAGED_AT_ONCE // (_leads(item).size + 1),
        )

    def _normalize(self, items: list[Delineation]) -> list[Beats | Unusable]:
        fs, leads = items[0].recording.fs, len(_leads(items[0]))
        before, after = round(BEFORE * fs), round(AFTER * fs)
        # The signals are laid end to end, with so much NaN between them that no beat reaches two.
        gap = np.array([np.nan]).repeat(after + margin(fs) + 2)
        parts, start, groups = [gap], len(gap), []
        runs = [self._runs(item) for item in items]
        for item, own in zip(items, runs, strict=True):
            starts = []
            for lead in _leads(item):
                parts += lead, gap
                starts.append(start)
                start += len(lead) + len(gap)
            groups += [[[first + at for at in run] for first in starts] for run in own]
        x = np.concatenate(parts)

        def averages(alike: list[list[list[int]]]) -> Floats:
            means = average(align(x, fs, np.array(alike), before, after), fs)
            return means if leads == 1 else means.reshape(len(alike), leads, -1).mT

        waveforms = iter(
            in_groups(
                averages,
                groups,
                key=lambda group: len(group[0]),
                most=lambda group: STACK_SIZE // (len(group[0]) * leads * (before + after)),
            )
        )
        times = np.arange(-before, after + 1.0) / fs
        return [
            _averaged_beats(item.recording, own, list(islice(waveforms, len(own))), times)
            for item, own in zip(items, runs, strict=True)
        ]

    def _runs(self, item: Delineation) -> list[list[int]]:
        """Split the indices of the R peaks into equal runs, one for each average."""
        fs, duration = item.recording.fs, item.recording.duration
        r = [round(time * fs) for time in item.r.tolist() if 0 <= time <= duration]
        if len(r) < 2:
            return []
        count = max(1, len(r) // max(self.beats, 2))
        chosen = range(count)[subsample(count, MOST_AVERAGES)]
        return [r[len(r) * i // count : len(r) * (i + 1) // count] for i in chosen]


def _leads(item: Delineation) -> Floats:
    """The signals to average, one row each."""
    recording = item.recording
    return recording.leads if isinstance(recording, MainAxis) else recording.samples[None]


def _averaged_beats(
    recording: Recording, runs: list[list[int]], averages: list[Floats], times: Floats
) -> Beats | Unusable:
    """Gather a recording's averages and their RR intervals, less the broken and the odd ones."""
    if not runs:
        return TOO_FEW_BEATS
    whole = [i for i, waveform in enumerate(averages) if is_finite(waveform)]
    if not whole:
        return Unusable("no contact: no beat is whole; hold both electrodes, and try again")
    if len(runs) > 2:
        whole = list(compress(whole, _like_the_others(np.array([averages[i] for i in whole]))))
    rr = [statistics.median([(b - a) / recording.fs for a, b in pairwise(runs[i])]) for i in whole]
    return Beats(np.array([averages[i] for i in whole]), times, np.array(rr), unit=recording.unit)


def _like_the_others(waveforms: Floats) -> Mask:
    slopes = np.diff(waveforms, axis=1).reshape(len(waveforms), -1)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + TINY
    usual = median(slopes)
    likeness = slopes @ usual / (np.linalg.norm(usual) + TINY)
    return np.asarray(likeness >= min(LIKE_THE_OTHERS, float(median(likeness))))


class MedianTPNormalizer(Stage):
    """Scales each beat's times about R so that its TP lands on the recording's median TP.

    Amplitudes stay as they are. It gives the ``offsets`` and ``heights`` of ``Beats``.

    Parameters
    ----------
    divide_by_length : bool, default False
        Also divide each beat's times by its length from LP to TP, as the journal version
        describes. The times are then fractions of a beat.

    References
    ----------
    .. [1] Arteaga-Falconi, Al Osman and El Saddik, "ECG Authentication for Mobile
           Devices", IEEE Transactions on Instrumentation and Measurement, 2016,
           doi:10.1109/TIM.2015.2503863.
    """

    takes = Delineation

    def __init__(self, divide_by_length: bool = False) -> None:
        self.divide_by_length = divide_by_length

    def _check_parameters(self) -> None:
        require_flag(self, "divide_by_length")

    def process(self, item: Delineation) -> Beats | Unusable:
        recording = item.recording
        # A beat runs from LP to TP. If no beat has an LP, those that have a TP are used.
        whole = item.tp > item.lp
        points = item.points[whole if whole.any() or self.divide_by_length else item.tp > item.r]
        if not len(points):
            return Unusable("too noisy: no beat has all its waves; keep still, and try again")
        offsets = points - points[:, [R]]
        offsets *= np.median(offsets[:, TP]) / offsets[:, [TP]]
        if self.divide_by_length:
            offsets /= offsets[:, [TP]] - offsets[:, [LP]]
        heights = recording.samples[np.rint(np.nan_to_num(points) * recording.fs).astype(np.intp)]
        heights[np.isnan(points)] = np.nan
        return Beats(offsets=offsets, heights=heights, unit=recording.unit)


class TwoPartNormalizer(Stage):
    """Stretches LP to R and R to TP separately, and divides by the recording's mean R height.

    A beat counts when P and T are above zero, and P starts at least 30 ms before Q. It gives the
    ``waveforms`` and ``rr`` of ``Beats``.

    That rule was made for a detector whose P and T are the maxima beside the complex. Another may
    give an inverted T as a trough, or a faint P as absent. So where no beat counts, the waves are
    sought again as the paper does, which changes nothing behind the paper's own detector.

    Parameters
    ----------
    length : int, default 300
        Samples in a beat.
    r_index : int, default 100
        The sample on which R lands.

    References
    ----------
    .. [1] Lourenço, Silva and Fred, 2011, on ECG biometrics from the fingers.
    """

    takes = Delineation

    def __init__(self, length: int = 300, r_index: int = 100) -> None:
        self.length = length
        self.r_index = r_index

    def _check_parameters(self) -> None:
        require_count(self, "length", "r_index")
        if self.r_index >= self.length - 1:
            raise refusal(self, "r_index", f"less than length - 1, which is {self.length - 1}")

    def process(self, item: Delineation) -> Beats | Unusable:
        beats = self._normalize(item)
        if isinstance(beats, Unusable) and len(item.r):
            return self._normalize(
                LazyDelineation(item.recording, r_indices(item), PAPERS_DETECTOR)
            )
        return beats

    def _normalize(self, item: Delineation) -> Beats | Unusable:
        x, fs = item.recording.samples, item.recording.fs
        p, t = (np.interp(at * fs, np.arange(len(x)), x) for at in (item.p, item.t))
        waveforms = stretch_two_parts(
            x, item.lp * fs, item.r * fs, item.tp * fs, self.length, self.r_index
        )
        counts = (p > 0) & (t > 0) & (item.q - item.lp >= SHORTEST_PQ)
        counts &= np.isfinite(waveforms).all(axis=1)
        if not counts.any() or not (height := waveforms[counts, self.r_index].mean()):
            return NO_BEAT_COUNTS
        return Beats(waveforms[counts] / abs(height), rr=rr_around(item.r)[counts])


class FixedWindowNormalizer(Stage):
    """Cuts the same window around each R, and drops the outliers by DMEAN, as carreiras2014 does.

    It gives the ``waveforms``, ``times`` and ``rr`` of ``Beats``.

    Parameters
    ----------
    before, after : float, default 0.2 and 0.4
        Seconds on either side of R.
    dmean : float or None, default 0.5
        A beat is dropped when its cosine distance from the mean beat is more than this many
        standard deviations above the mean distance. None keeps every beat.

    References
    ----------
    .. [1] Carreiras and others, "ECG Signals for Biometric Applications: Are we there yet?", 2014.
    """

    takes = Delineation

    def __init__(self, before: float = 0.2, after: float = 0.4, dmean: float | None = 0.5) -> None:
        self.before = before
        self.after = after
        self.dmean = dmean

    def _check_parameters(self) -> None:
        require_amount(self, "before", "after")
        if self.dmean is not None:
            require_amount(self, "dmean")

    def process(self, item: Delineation) -> Beats | Unusable:
        before, after = (round(side * item.recording.fs) for side in (self.before, self.after))
        waveforms = cut(item.recording.samples, r_indices(item), np.arange(-before, after + 1))
        kept = _whole(waveforms)
        if self.dmean is not None and kept.any():
            kept[kept] = near_the_mean(waveforms[kept], self.dmean)
        return _beats(item, waveforms, before, kept)


class WholeBeatNormalizer(Stage):
    """Cuts the signal between each T and the next P, so that the beats join up again, for acdct.

    It gives the ``waveforms``, ``times`` and ``rr`` of ``Beats``. A waveform runs from 0.7 s before
    R to 1.3 s after, and is zero outside its own beat.
    """

    takes = Delineation

    def process(self, item: Delineation) -> Beats | Unusable:
        if len(item.r) < 2:
            return NO_WHOLE_BEAT
        before, after = (round(side * item.recording.fs) for side in WHOLE_BEAT)
        waveforms = cut_whole_beats(item.recording.samples, r_indices(item), before, after)
        return _beats(item, waveforms, before, _whole(waveforms))


def r_indices(item: Delineation) -> Indices:
    """Give the R peaks as indices into the recording's samples."""
    return np.rint(item.r * item.recording.fs).astype(np.intp)


def _whole(waveforms: Floats) -> Mask:
    return np.asarray(np.isfinite(waveforms).all(axis=1) & waveforms.any(axis=1))


def _beats(item: Delineation, waveforms: Floats, before: int, kept: Mask) -> Beats | Unusable:
    if not kept.any():
        return NO_WHOLE_BEAT
    times = (np.arange(waveforms.shape[1]) - before) / item.recording.fs
    return Beats(waveforms[kept], times, rr_around(item.r)[kept], unit=item.recording.unit)


@hookimpl
def ecgbio_normalizers() -> Factories:
    return {
        "averaged": AveragedBeatNormalizer,
        "median-tp": MedianTPNormalizer,
        "two-part": TwoPartNormalizer,
        "fixed-window": FixedWindowNormalizer,
        "whole-beats": WholeBeatNormalizer,
    }
