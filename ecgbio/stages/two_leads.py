"""The filter of the method for leads I and II.

Detectors and quality checks take one signal. So this filter gives them the lead along the heart's
main axis, in which the QRS complex is largest, and both leads travel with it to the normalizer.
"""

import re
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ecgbio.dsp import TINY, Floats
from ecgbio.dsp.quality import live_seconds
from ecgbio.errors import InputTypeError
from ecgbio.recording import Recording, Unusable
from ecgbio.stages.filters import Filtered, HumFreeFilter

LEAD_NAMES = ("I", "II")
LEAD_LABEL = re.compile(r"(?:ECG|EKG|LEAD|ML|[\W_])*(I{1,2})\W*")

LEAST_LIVE_SHARE = 0.5  # of the time for which the other lead is neither flat nor missing
# Of the slopes' RMS along the main axis. Across it, a copied lead has only rounding, and the
# flattest heart in ptbxl's folds 1 to 8 has several times as much as this.
LEAST_ACROSS = 0.01


class MainAxis(Recording):
    """The signal along the heart's main axis, with the leads that it was made from."""

    def __init__(self, both: Filtered, axis: Floats) -> None:
        super().__init__(both.samples @ axis, both.fs, unit=both.unit)
        self.leads: Floats = np.ascontiguousarray(both.samples.T)  # shape (2, n)
        self.low = both.low  # Hz: the filter's lower edge, which a detector asks for
        # A mix of two leads would hide a clipped one, so the checks see the larger as it came.
        raw, larger = both.unfiltered, np.abs(axis).argmax()
        self._unfiltered = Recording(raw.samples[:, larger], raw.fs, unit=raw.unit)


class TwoLeadFilter(HumFreeFilter):
    """Filters leads I and II as "hum-free" does one, for the method "two-lead".

    Of labelled channels it takes those two, wherever they are. Two channels without labels are
    I and II, in that order. It turns down a recording in which one lead is dead, or a copy of
    the other.

    Parameters
    ----------
    low, high : float, default 1.5 and 44
        The frequencies in Hz at which the gain is one half.
    fs : float, default 250
        Rate of the output in Hz.
    """

    lead_names: ClassVar[tuple[str, ...]] = LEAD_NAMES

    def process_batch(self, items: Sequence[Recording]) -> list[Recording | Unusable]:
        filtered = super().process_batch([pick_leads(item) for item in items])
        return [_on_main_axis(item) if isinstance(item, Filtered) else item for item in filtered]

    def _check_recording(self, recording: Recording) -> None:
        if recording.kind == "eeg":
            super()._check_recording(recording)
        _columns(recording)


def pick_leads(recording: Recording) -> Recording:
    """Give leads I and II of a recording, in that order."""
    samples = recording.samples[:, _columns(recording)]
    return Recording(samples, recording.fs, unit=recording.unit, channels=LEAD_NAMES)


def lead_one(recording: Recording) -> Recording:
    """Give lead I of a recording that has leads I and II, for a method that takes one."""
    samples = recording.samples[:, _columns(recording)[0]]
    return Recording(samples, recording.fs, unit=recording.unit, placement=recording.placement)


def _columns(recording: Recording) -> list[int]:
    remedy = "give both, as from ecgbio.read(path, channel=['I', 'II']), or use 'embedding'"
    if recording.kind == "audio":
        raise InputTypeError(f"two-lead needs leads I and II, and sound has no lead II: {remedy}")
    if recording.channels is None and recording.n_channels == len(LEAD_NAMES):
        return [0, 1]
    labels = [str(label) for label in recording.channels or ()]
    found = [match and match[1] for match in (LEAD_LABEL.fullmatch(x.upper()) for x in labels)]
    if lacking := [name for name in LEAD_NAMES if name not in found]:
        count = recording.n_channels
        has = ", ".join(labels) or ("one lead" if count == 1 else f"{count} unlabelled channels")
        raise InputTypeError(
            f"two-lead needs leads I and II, and this recording has no lead {lacking[-1]} "
            f"(it has {has}): {remedy}"
        )
    return [found.index(name) for name in LEAD_NAMES]


def _on_main_axis(both: Filtered) -> Recording | Unusable:
    raw = both.unfiltered
    live = live_seconds(raw.samples.T, raw.fs)
    if min(live) < LEAST_LIVE_SHARE * max(live):
        dead = LEAD_NAMES[int(np.argmin(live))]
        return Unusable(f"no contact: lead {dead} is flat or missing; check its electrodes")

    # The QRS complex has the steepest slopes, so their first principal axis is its direction.
    slopes = np.nan_to_num(np.diff(both.samples, axis=0))
    energies, axes = np.linalg.eigh(slopes.T @ slopes)
    if energies[0] <= LEAST_ACROSS**2 * energies[1] + TINY:
        return Unusable("no contact: leads I and II hold one signal; check all three electrodes")
    return MainAxis(both, axes[:, 1] * (1 if axes[:, 1].sum() > 0 else -1))
