"""The quality check, which turns down what can't be judged.

Its limits were set, without identities, on windows of ptbxl's folds 1 to 6, qtdb, ecgid, heartprint
and cinc2017, against generated signals and recorded noise. Sizes are fractions of the QRS
complex's, as in ``BeatShape``.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ecgbio.dsp.arrays import STACK_SIZE, in_groups, stack
from ecgbio.dsp.clipping import clipped_shares
from ecgbio.dsp.quality import BeatShape, fit_ringing, live_seconds, measure_beats
from ecgbio.hookspecs import Factories, hookimpl
from ecgbio.recording import Delineation, Unusable
from ecgbio.stages.base import Stage, skip_unusable
from ecgbio.stages.parameters import require_amount

HOLD = "hold both electrodes with slightly damp fingers, and try again"
RELAX = "rest your hands, keep still, and try again"
TOO_FEW_BEATS = Unusable("too short: fewer than two beats; record for at least 4 s")
CLIPPED = Unusable("clipped: the beats run into the end of the sensor's range; lower its gain")

TWO_BEATS = 3.0  # seconds that hold two beats of any heart
MOST_CLIPPED = 0.5  # of the beats
LEAST_CONTRAST = 5.4  # times the usual slope
QRS_MARGIN = 0.25  # how much more alike than min_likeness the complexes must be to count alone
CHANCE_LIKENESS, CHANCE_QRS_LIKENESS = 0.66, 0.89  # what bursts of noise reach by chance
IRREGULAR = 0.07  # of RR
BLUNT = 0.42  # a complex with less steepness may be an electrode's movement
BLUNT_LIKENESS = 0.79  # so blunt complexes must be this alike
BELL = 0.365  # a complex with less steepness may be a bell-shaped pulse
BELL_ASYMMETRY = 0.7  # so its asymmetry must be this share of its waves
SQUARE_EDGE, SQUARE_SHARE = 0.77, 0.15  # a square wave's edge and squareness, times its steepness
LEAST_RECOIL = 0.25  # of the steepest slope
CLOCKWORK = 0.002  # seconds; RR intervals that scatter less suggest a generator
CLOCKWORK_FACTOR = 1.75  # by which the limits then rise
FAINTEST_T = 0.004  # even a flat T wave leaves this much


class Limit(NamedTuple):
    """What a size must exceed: a floor, a multiple of the noise, and a share of another size."""

    floor: float
    noise: float
    share: float = 0.0


WAVES = Limit(0.0032, 1.27)
# The other size is that of the waves, since a wide pulse's flanks look like waves.
ASYMMETRY = Limit(0.0016, 0.16, share=0.12)
# The other size is that of the tail, since the fit leaves that share even of true ringing.
NOT_RINGING = Limit(0.005, 0.5, share=0.056)
# The other size is that of the T wave, since ringing may last until the next beat.
P_WAVE = Limit(0.004, 0.0, share=0.45)


class QualityCheck(Stage):
    """Turns down a recording that is too short, without contact, clipped, too noisy, or no ECG.

    It judges the shape of the beats, so an irregular rhythm passes. It reads them from the
    unfiltered recording, so the method's filter matters only through the beats that are found.

    Parameters
    ----------
    min_seconds : float, default 2
        The least signal, not counting what is flat or missing.
    min_likeness : float, default 0.6
        The correlation with the median beat that half of the beats must reach. In the QRS complex
        alone, 0.25 more will do too.
    """

    takes = Delineation

    def __init__(self, min_seconds: float = 2.0, min_likeness: float = 0.6) -> None:
        self.min_seconds = min_seconds
        self.min_likeness = min_likeness

    def _check_parameters(self) -> None:
        require_amount(self, "min_seconds", "min_likeness")

    def process(self, item: Delineation) -> Delineation | Unusable:
        return self.process_batch([item])[0]

    def process_batch(self, items: Sequence[Delineation]) -> list[Delineation | Unusable]:
        in_contact = in_groups(
            self._judge_contact,
            items,
            key=lambda item: (_raw_rate(item), len(item.recording.unfiltered.samples)),
            most=lambda item: STACK_SIZE // (len(item.recording.unfiltered.samples) + 1),
        )
        return skip_unusable(lambda left: in_groups(self._judge_beats, left, _raw_rate), in_contact)

    def _judge_contact(self, items: list[Delineation]) -> list[Delineation | Unusable]:
        """Turn down what is too short, flat or clipped, among recordings of one rate and length."""
        fs, duration = _raw_rate(items[0]), items[0].recording.unfiltered.duration
        least = self.min_seconds - 1 / fs
        if duration < least or not duration:
            return [Unusable(f"too short: {duration:.1f} s; record for at least 4 s")] * len(items)

        def verdict(item: Delineation, live: float, clipped: float) -> Delineation | Unusable:
            if len(item.r) < 2 and duration < TWO_BEATS:
                return TOO_FEW_BEATS
            if len(item.r) < 2:
                return Unusable(f"no contact: no heartbeats found; {HOLD}")
            if live < least:
                return Unusable(
                    f"no contact: only {live:.1f} s are neither flat nor missing; {HOLD}"
                )
            return CLIPPED if clipped >= MOST_CLIPPED else item

        x = stack([item.recording.unfiltered.samples for item in items])
        clipped = clipped_shares(x, fs, [item.r for item in items])
        return list(map(verdict, items, live_seconds(x, fs).tolist(), clipped))

    def _judge_beats(self, items: list[Delineation]) -> list[Delineation | Unusable]:
        signals = [item.recording.unfiltered.samples for item in items]
        shapes = measure_beats(signals, _raw_rate(items[0]), [item.r for item in items])
        return [self._verdict(item, shape) for item, shape in zip(items, shapes, strict=True)]

    def _verdict(self, item: Delineation, shape: BeatShape) -> Delineation | Unusable:
        if not stands_out(shape, self.min_likeness):
            return Unusable(f"too noisy: no heartbeat stands out; {RELAX}")
        if has_jumps(shape) or is_pulse(shape) or is_ringing(shape):
            return Unusable(f"no contact: the signal repeats, but not as a heartbeat does; {HOLD}")
        return item


def stands_out(shape: BeatShape, min_likeness: float) -> bool:
    """The beats are alike, and steeper than what lies between them."""
    alike = shape.likeness >= min_likeness or shape.qrs_likeness >= min_likeness + QRS_MARGIN
    return alike and shape.contrast >= LEAST_CONTRAST and not is_alike_by_chance(shape)


def is_alike_by_chance(shape: BeatShape) -> bool:
    """The beats are barely alike, and irregular as bursts of noise or blunt as movements are."""
    doubtful = shape.likeness < CHANCE_LIKENESS and shape.qrs_likeness < CHANCE_QRS_LIKENESS
    bursts = doubtful and shape.irregularity > IRREGULAR
    return bursts or (shape.steepness < BLUNT and shape.likeness < BLUNT_LIKENESS)


def has_jumps(shape: BeatShape) -> bool:
    """The signal jumps and creeps back, or jumps between two levels.

    A wide or paced complex has two far edges too, but they are less steep.
    """
    two_levels = shape.steepness * max(shape.edge / SQUARE_EDGE, shape.squareness / SQUARE_SHARE)
    return two_levels >= 1 or shape.recoil < LEAST_RECOIL


def is_pulse(shape: BeatShape) -> bool:
    """No waves lie beside the complex, or its two sides mirror each other."""
    waves = math.hypot(shape.p_wave, shape.t_wave)
    has_waves = shape.t_wave > FAINTEST_T and exceeds(waves, WAVES, shape)
    # A heart's complex is only so blunt in a block or a paced beat, whose T wave is large.
    bell = shape.steepness < BELL and shape.asymmetry < BELL_ASYMMETRY * waves
    return bell or not has_waves or not exceeds(shape.asymmetry, ASYMMETRY, shape, waves)


def is_ringing(shape: BeatShape) -> bool:
    """No P wave announces the complex, and a damped oscillation explains all that follows."""
    if exceeds(shape.p_wave, P_WAVE, shape, shape.t_wave):
        return False
    tail, unexplained = fit_ringing(shape.tail)
    return not exceeds(unexplained, NOT_RINGING, shape, tail)


def exceeds(size: float, limit: Limit, shape: BeatShape, other: float = 0.0) -> bool:
    """Whether a size is over its limit. Few hearts keep time like a clock, so those need more."""
    factor = CLOCKWORK_FACTOR if shape.irregularity * shape.rr < CLOCKWORK else 1.0
    return size > factor * (limit.floor + limit.noise * shape.noise) + limit.share * other


def _raw_rate(item: Delineation) -> float:
    return item.recording.unfiltered.fs


@hookimpl
def ecgbio_quality_checks() -> Factories:
    return {"standard": QualityCheck}
