"""A sketch of one recording, by which a copy of it can be told from new beats of the same heart.

A step leads from one beat to the next. It has the interval between the two, and their difference
in shape. The difference cancels the person's usual beat, and leaves what belongs to that moment:
muscle noise, breathing and the sensor's own noise. So it is the same in any crop. A sketch keeps
only its signs, which are the same at any gain, and from which no heartbeat can be made.

A new recording is compared with a sketch as in a local alignment without gaps: each pairing of
steps gets a log likelihood ratio, copy against chance, and the best run of pairings counts.
The tuned numbers were chosen on qtdb, ECG-ID and simulated people, with white noise added.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ecgbio.dsp import TINY, Floats, Mask
from ecgbio.dsp.arrays import median
from ecgbio.dsp.beats import LARGEST_LAG, QRS_REACH, qrs_centres

SLOPES = 64  # per step
TIMES = np.linspace(-0.26, 0.44, SLOPES + 1)  # seconds from the QRS complex's centre
EDGE = 0.05  # seconds at either end of a recording, which the filter has changed
LARGEST_SLOPE = 2.0  # times a step's median one, so that no single spike decides

# A sketch is an array of steps: seconds, then one bit per slope for its sign and for its presence.
STEP = np.dtype([("interval", "<f4"), ("rising", "u1", SLOPES // 8), ("known", "u1", SLOPES // 8)])
Sketch = NDArray[np.void]

JITTER = 0.0004  # seconds: the mean error of an interval in a noisy copy
WORST_INTERVAL = -4.0  # nats; noise can move a beat further than that error allows
FAINT_COPY = 2.5  # standard deviations by which a noisy copy's step agrees with its original
MOST_PER_SHAPE = 7.0  # nats; two ectopic beats can agree closely without being one
LEAST_CHANCE = 1.1  # the standard deviation of agreement by chance is at least this
MANY_STEPS = 20  # with more steps than these, that deviation is measured from the sketch
MARGIN = 4.7  # nats beyond the log of the number of pairings, which chance alone reaches


class Steps(NamedTuple):
    """The steps of a new recording, in more detail than a sketch keeps."""

    intervals: Floats  # seconds
    slopes: Floats  # (steps, SLOPES) of the difference; a row has length 1, and 0 where unknown


def find_steps(ecg: Floats, fs: float, r: Floats) -> Steps:
    """Give the steps of a filtered ECG with R peaks at ``r`` seconds: one fewer than its beats."""
    if len(r) < 2:
        return Steps(np.empty(0), np.empty((0, SLOPES)))
    spline = ndimage.spline_filter1d(np.nan_to_num(ecg))

    def read(times: Floats) -> Floats:
        return np.asarray(ndimage.map_coordinates(spline, [times * fs], prefilter=False))

    reach = round((QRS_REACH + LARGEST_LAG) * fs)
    complexes = read(r[:, None] + np.arange(-reach, reach + 1) / fs)
    centres = r + qrs_centres(np.gradient(complexes, axis=1)[None, None], fs)[0] / fs
    times = centres[:, None] + TIMES
    present = (times > EDGE) & (times < len(ecg) / fs - EDGE)
    present[present] = np.isfinite(ecg[(times[present] * fs).astype(np.intp)])
    present = present[:, 1:] & present[:, :-1]
    known = present[1:] & present[:-1]

    slopes = np.diff(np.diff(read(times), axis=1), axis=0) * known
    usual = np.nan_to_num(median(np.where(known, np.abs(slopes), np.nan), axis=1))[:, None]
    slopes = np.clip(slopes, -LARGEST_SLOPE * usual, LARGEST_SLOPE * usual)
    return Steps(np.diff(centres), slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + TINY))


def sketch_of(steps: Steps) -> Sketch:
    """Keep of each step its interval and its signs."""
    sketch = np.empty(len(steps.intervals), STEP)
    sketch["interval"] = steps.intervals
    sketch["rising"] = np.packbits(steps.slopes > 0, axis=1)
    sketch["known"] = np.packbits(steps.slopes != 0, axis=1)
    return sketch


def copied_steps(new: Steps, old: Sketch) -> Mask:
    """Say which steps of a new recording lie in a run that is a copy of one in the sketch."""
    copied = np.zeros(len(new.intervals), dtype=bool)
    if not len(old) or not len(copied):
        return copied
    intervals = old["interval"].astype(np.float64)
    rising, known = (np.unpackbits(old[field], axis=1) for field in ("rising", "known"))
    signs = (2 * rising.astype(np.float32) - 1) * known
    variability = max(float(np.median(np.abs(np.diff(intervals, prepend=intervals[-1])))), JITTER)
    enough = math.log(len(old) * len(copied)) + MARGIN

    # The evidence and length of the best run that ends at each old step: upright, and upside down.
    evidence = np.zeros((2, len(old) + 1))
    lengths = np.zeros(evidence.shape, np.intp)
    for place, (interval, slopes) in enumerate(zip(*new, strict=True)):
        timing = math.log(variability / JITTER) - np.abs(intervals - interval) / JITTER
        gain = np.maximum(timing, WORST_INTERVAL) + _shape_evidence(signs @ slopes.astype("f4"))
        evidence[:, 1:] = np.maximum(evidence[:, :-1] + gain, 0)
        lengths[:, 1:] = (lengths[:, :-1] + 1) * (evidence[:, 1:] > 0)
        # A long run's evidence outlasts its end, so only a step that adds to it is copied.
        if (ongoing := (evidence[:, 1:] > enough) & (gain > 0)).any():
            copied[place + 1 - lengths[:, 1:][ongoing].min() : place + 1] = True
    return copied


def _shape_evidence(agreement: NDArray[Any]) -> Floats:
    """Nats for each old step, upright and upside down, from its agreement with a new one."""
    # Breathing and ectopic beats recur, so a step that agrees with many old ones counts for less.
    chance = math.sqrt(np.mean(agreement**2)) if len(agreement) > MANY_STEPS else 0
    z = np.array([agreement, -agreement]) / max(chance, LEAST_CHANCE)
    return np.asarray(np.clip(FAINT_COPY * (z - FAINT_COPY / 2), -MOST_PER_SHAPE, MOST_PER_SHAPE))
