"""From time stamps to a rate and gaps, although stamps are rounded, or jitter by packet.

Exact stamps step evenly, and each longer step is a gap. Jittery ones, which a computer gave the
rows as they arrived, are cut wherever they stay late, and one slope is fitted to all the parts.
The limits are chosen, not measured: they part the two kinds in the tests' simulated loggers.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecgbio.dsp import Floats, Indices, Mask
from ecgbio.errors import ReadError

# In samples, unless said otherwise.
EXACT = 0.25  # stamps with a smaller error are exact enough to show each lost sample
LARGEST_JITTER = 30  # a longer pause is looked at as a gap, however the stamps jitter
LONGEST_PACKET = 256
LOOK_AROUND = 1000  # a delay that later stamps make up for within this distance is not a gap
LARGEST_ERROR = 64  # beyond this, the stamps fit no one rate
SHORT_STRETCH = 12  # a stretch this short usually has no gap in it, even if gaps are many
CLEARLY_BETTER = 2  # times less error, before a fit with more gaps is believed
MOST_ROUNDS = 6  # of fitting the step and the gaps in turn
MOST_FITTED = MOST_PAUSES = 100_000  # to bound the time and the memory of a fit
CLOCK_DRIFT = 1e-4  # per sample: 100 ppm, the tolerance of a cheap crystal
SHORTEST_GAP = 1.75  # a step that hides one lost sample is 2, less its error
SHORTEST_TICK = 32  # a clock that stands still for so long is coarse, such as one of whole seconds
FEW_PAUSES = 4  # so many pauses are believed to be real gaps, however short the file
ROUNDED_SHARE = 0.05  # of the rows; more single losses than this come from a rounded last digit
POWER_OF_TEN = 0.01  # decades, within which a step is the stamps' last digit
# A gap only ever lengthens a step, so the true one is looked for below the median.
PACKET_QUANTILE, STRETCH_QUANTILE = 0.25, 0.4
ERROR_QUANTILE = 0.95  # of the stamps' errors, by which a fit is judged
FEWEST_STRETCHES = 8  # into which a short file is cut
JITTER_MARGIN = 1.5  # times the earliest stamp's lead, by which one may be late without a gap


class UnevenError(ReadError):
    """The stamps give no rate."""


@dataclass(frozen=True)
class Timing:
    """``step`` is the time between samples; ``missing[i]`` are lost before row ``before[i]``."""

    step: float
    before: Indices
    missing: Floats
    exact: bool


def fit(times: Floats) -> Timing:
    """Fit one rate to rising stamps in any unit, which are overwritten."""
    times -= times[0]
    if not times[-1] > 0:
        raise UnevenError("its time column doesn't advance")
    return (
        fit_exact(times) or _fit_coarse(times) or _fit_exact_packets(times) or _fit_jittery(times)
    )


def fill_in(times: Floats) -> None:
    """Stamp the rows that have none. Some loggers stamp only a packet's first or last row."""
    known = np.isfinite(times)
    if known.sum() < 2:
        raise UnevenError("its time column is empty")
    if known.all():
        return
    stamped, rows = np.flatnonzero(known), np.flatnonzero(~known)
    step = np.median(np.diff(times[stamped]) / np.diff(stamped))
    if len(stamped) > len(rows) and step > 0:  # otherwise the stamps are those of whole packets
        beyond = rows - np.clip(rows, stamped[0], stamped[-1])
        times[rows] = np.interp(rows, stamped, times[stamped]) + step * beyond
    elif known[0]:
        times[rows] = times[stamped[np.searchsorted(stamped, rows) - 1]]
    else:
        last = times[stamped[-1]] + step * (len(times) - 1 - stamped[-1])
        times[rows] = np.append(times[stamped], last)[np.searchsorted(stamped, rows)]


def fit_exact(times: Floats) -> Timing | None:
    """Fit stamps that step evenly, but for whole lost samples; None for any others."""
    steps = np.diff(times)
    step = float(np.median(steps[:: len(steps) // MOST_FITTED + 1]))
    if step <= 0 or steps.min() < (1 - EXACT) * step:
        return None
    pauses = np.flatnonzero(steps > (1 + EXACT) * step)
    lengths = steps[pauses]
    if (lengths < SHORTEST_GAP * step).any() or _looks_rounded(lengths / step, step, len(steps)):
        return None
    span, paused = times[-1] - times[0], lengths.sum()
    # Rows that were stamped as they arrived come in short bursts, with most of the time between.
    if len(pauses) > max(FEW_PAUSES, len(steps) / LONGEST_PACKET) and paused > span / 2:
        return None
    rows = np.arange(0, len(times), len(times) // MOST_FITTED + 1)
    parts = np.unique(np.searchsorted(pauses, rows), return_inverse=True)[1]
    if parts[-1] + 1 < len(rows):
        step = _slope(rows, times[rows] - times[0], parts)[0]
    return Timing(step, pauses + 1, np.rint(lengths / step) - 1, exact=True)


def _looks_rounded(pauses: Floats, step: float, rows: int) -> bool:
    """Stamps in whole ms at 800 Hz look like 1000 Hz with every fifth sample lost."""
    is_last_digit = abs(np.log10(step) - round(np.log10(step))) < POWER_OF_TEN
    return bool(is_last_digit and np.sum(np.rint(pauses) == 2) > 1 + ROUNDED_SHARE * rows)


def _fit_coarse(times: Floats) -> Timing | None:
    """Fit a clock that ticks evenly but seldom. Only a tick that is skipped shows a gap."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    if not 2 < len(starts) <= len(times) / SHORTEST_TICK:
        return None
    spans, lengths = np.diff(times[starts]), np.diff(starts, append=len(times)).astype(np.float64)
    if (tick := float(spans.min())) <= 0:
        return None
    ticks = np.rint(spans / tick)
    # The recording starts and ends within a tick, and so does a gap.
    full = lengths[1:-1][(ticks[:-1] == 1) & (ticks[1:] == 1)]
    if not len(full) or np.median(ticks) > 1 or np.abs(spans / tick - ticks).max() > CLOCK_DRIFT:
        return None
    per_tick = full.mean()
    lengths[[0, -1]] = np.maximum(lengths[[0, -1]], per_tick)
    missing = np.rint((ticks + 1) * per_tick - lengths[:-1] - lengths[1:])
    gaps = (ticks > 1) & (missing > per_tick / 2)
    return Timing(tick / per_tick, starts[1:][gaps], missing[gaps], exact=not np.ptp(full))


def _fit_exact_packets(times: Floats) -> Timing | None:
    """Fit rows that share the sensor's stamp of their packet's last sample, or of its first."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    # Any rate fits two stamps, since the recording may start and end anywhere in their time.
    if not 2 < len(starts) <= len(times) / 2:
        return None
    spans, lengths = np.diff(times[starts]), np.diff(starts, append=len(times))
    fits = []
    for between in (lengths[1:], lengths[:-1]):
        step = float(np.quantile(spans / between, PACKET_QUANTILE, method="lower"))
        missing = spans / step - between
        whole = np.abs(missing) < EXACT
        if step > 0 and whole.mean() >= 0.5 and (missing[~whole] >= lengths.min() / 2).all():
            if lengths[-1] < lengths[:-1].min() and not whole[-1]:
                continue  # the last packet is only cut short
            step = spans[whole].sum() / between[whole].sum()
            missing = np.rint(spans / step - between)
            fits.append(Timing(step, starts[1:][~whole], missing[~whole], exact=True))
    return min(fits, key=lambda timing: len(timing.before), default=None)


def _fit_jittery(times: Floats) -> Timing:
    step = _usual_step(times) or times[-1] / (len(times) - 1)
    # Rows that arrived together share a time, which is true only of the last of them.
    steps = np.diff(times)
    ends = np.flatnonzero(np.abs(steps, out=steps) > EXACT * step)
    del steps
    if len(ends) < 3:
        raise UnevenError("its time column is too coarse")
    timing, error = _fit_from(step, times, ends)
    # Many gaps make the usual step too long, and that hides them. Short stretches mostly have none.
    if error > 1 and (short := _short_step(times, ends)) > step / 2:
        other, its_error = _fit_from(short, times, ends)
        if its_error < error / CLEARLY_BETTER and len(other.before) < len(ends) / 2:
            timing, error = other, its_error
    if error > LARGEST_ERROR + CLOCK_DRIFT * len(times):
        raise UnevenError("its time column goes back, or changes its pace")
    return timing


def _fit_from(step: float, times: Floats, ends: Indices) -> tuple[Timing, float]:
    """Improve a step and its gaps in turn. Also give the error, in samples, that few exceed."""
    parts = np.array_split(ends, len(ends) // MOST_FITTED + 1)  # to spare memory
    for _ in range(MOST_ROUNDS):
        lateness = np.concatenate([(times[r] / step - r).astype(np.float32) for r in parts])
        cuts = _lasting_delays(lateness, ends)
        some = np.union1d(np.arange(0, len(ends), len(ends) // MOST_FITTED + 1), cuts)
        before, part_of = step, np.searchsorted(cuts, some, "right")
        step, starts, errors = _slope(ends[some], times[ends[some]], part_of)
        if not step > 0:
            return Timing(before, cuts, np.zeros(len(cuts)), exact=False), np.inf
        if abs(step / before - 1) < CLOCK_DRIFT:
            break
    missing = np.rint(np.diff(starts) / step)
    timing = Timing(step, ends[cuts - 1][missing > 0] + 1, missing[missing > 0], exact=False)
    return timing, float(np.quantile(np.abs(errors), ERROR_QUANTILE)) / step


def _short_step(times: Floats, ends: Indices) -> float:
    """The time per row over one packet, or over a few rows if each has its stamp."""
    rows = ends[:MOST_FITTED]
    lag = min(-(-SHORT_STRETCH * len(rows) // int(rows[-1] + 1)), len(rows) - 1)
    spans = (times[rows[lag:]] - times[rows[:-lag]]) / (rows[lag:] - rows[:-lag])
    middle = np.quantile(spans, STRETCH_QUANTILE, method="lower")
    return float(spans[np.abs(spans - middle) <= EXACT * abs(middle)].mean())


def _usual_step(times: Floats) -> float:
    """The time per row, over stretches that are long beside a packet and mostly without a gap."""
    lag = min(max(len(times) // FEWEST_STRETCHES, 1), LOOK_AROUND)
    stride = len(times) // MOST_FITTED + 1
    spans = (times[lag::stride] - times[:-lag:stride]) / lag
    middle = np.median(spans)
    near = spans[np.abs(spans - middle) <= abs(middle) / 2]
    return max(float(near.mean()), 0.0) if len(near) else 0.0


def _lasting_delays(lateness: NDArray[np.float32], rows: Indices) -> Indices:
    """The places from which stamps stay late. After a mere delay, they catch up."""
    jumps = np.diff(lateness)
    # Only jitter can make a stamp early, so the earliest stamp shows how large the jitter is.
    least = 1 - EXACT + min(JITTER_MARGIN * max(-jumps.min(), 0), LARGEST_JITTER)
    pauses = np.flatnonzero(jumps > least) + 1
    if len(pauses) > MOST_PAUSES:
        raise UnevenError("its time column is too uneven")
    cuts = [0]
    for pause, following in pairwise([*pauses, len(rows)]):
        first, last = np.searchsorted(rows, rows[pause] + np.array([-LOOK_AROUND, LOOK_AROUND]))
        before = lateness[max(min(first, pause - 1), cuts[-1]) : pause]
        after = lateness[pause : min(last, following)]
        if after.min() - np.median(before) > least / 2:
            cuts.append(pause)
    return np.array(cuts[1:], dtype=np.intp)


def _slope(rows: Indices, times: Floats, parts: Indices) -> tuple[float, Floats, Floats]:
    """Fit parallel lines, one to each part; give their slope, intercepts and errors."""
    sizes = np.bincount(parts)
    mean_row, mean_time = (np.bincount(parts, values) / sizes for values in (rows, times))
    x, y = rows - mean_row[parts], times - mean_time[parts]
    slope = float((x @ y) / (x @ x))
    return slope, mean_time - slope * mean_row, y - slope * x


# A radio link delivers some packets twice, or in the wrong order. A packet's rows either have a
# stamp each, or share one. A repeat carries the sensor's stamps again. With the computer's stamps,
# only the samples give a repeat away.

# The limits are chosen so that neither jitter nor a flat stretch passes for a packet.
SHORTEST_PACKET = 4  # samples
SHORTEST_DISTINCT = 8  # so many samples, with SHORTEST_PACKET different values, are unique
LONGEST_DELAY = 4  # packets between one and its repeat
SAME_SAMPLE_SHARE = 0.9  # of rows with equal stamps have equal samples, if they are repeats
SHORT_QUANTILE = 0.25  # of the runs' lengths is that of one packet, even if many ran together
RUN_TOGETHER = 1.5  # times that length, from which a stamp may cover a packet and its repeat
BREAK = 2  # usual steps, by which a step differs where a run of rows ends
# Rows count as sharing their stamps if MOST_ROWS of the steps between them are shorter than
# SHARED_STEP times the mean step.
MOST_ROWS, SHARED_STEP = 0.6, 0.1


def repair_packets(samples: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Drop repeated packets, and sort swapped ones."""
    for find in (_repeated_rows, _repeated_packets, _restamped_packets):
        if (repeated := find(samples, times)).any():
            samples, times = samples[~repeated], times[~repeated]
    order = _order_in_time(times)
    return (samples, times) if order is None else (samples[order], times[order])


def _repeated_rows(samples: Floats, times: Floats) -> Mask:
    """Rows with a stamp each that were there before, with the same stamp and the same sample."""
    steps, seen = np.diff(times), np.zeros(len(times), bool)
    if steps.min() > 0 or _share_stamps(steps):
        return seen
    order = np.lexsort((samples, times))  # stable, so the first to arrive stays
    same_time = np.diff(times[order]) == 0
    same_sample = np.diff(np.nan_to_num(samples[order])) == 0
    seen[order[1:]] = same_time & same_sample
    if seen.sum() >= SAME_SAMPLE_SHARE * same_time.sum():
        return seen
    # Rounded stamps are also alike by chance, so only a run that starts with a step back counts.
    runs = np.flatnonzero(np.diff(seen, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in runs:
        seen[start:stop] = stop - start >= SHORTEST_PACKET and steps[start - 1 : stop - 1].min() < 0
    return seen


def _repeated_packets(samples: Floats, times: Floats) -> Mask:
    """Packets whose rows share a stamp, and which hold the samples of one just before."""
    repeated = np.zeros(len(times), bool)
    if not _share_stamps(np.diff(times)):
        return repeated
    packets = _packets(samples, times)
    contents = [samples[packet].tobytes() for packet in packets]
    restamped = []
    for number, packet in enumerate(packets):
        earlier = range(max(number - LONGEST_DELAY, 0), number)
        twins = [packets[i] for i in earlier if contents[i] == contents[number]]
        if any(times[twin.start] == times[packet.start] for twin in twins):
            repeated[packet] = True
        elif twins and _is_distinctive(samples[packet]):
            restamped.append(packet)
    if len(restamped) <= len(packets) / 2:  # else it is a test signal, which repeats by design
        for packet in restamped:
            repeated[packet] = True
    return repeated


def _packets(samples: Floats, times: Floats) -> list[slice]:
    """The rows of each stamp; in equal parts, where a packet and its repeats have run together."""
    bounds = _bounds(times)
    usual = np.quantile(np.diff(bounds), SHORT_QUANTILE, method="lower")
    packets = []
    for start, stop in pairwise(bounds.tolist()):
        copies = range(min((stop - start) // max(usual, SHORTEST_PACKET) + 1, LONGEST_DELAY), 1, -1)
        length = stop - start
        if length > RUN_TOGETHER * usual:
            length //= next((n for n in copies if _is_tiled(samples[start:stop], n)), 1)
        packets += [slice(row, row + length) for row in range(start, stop, length)]
    return packets


def _restamped_packets(samples: Floats, times: Floats) -> Mask:
    """Repeats whose rows were stamped anew, back from their arrival: the time steps back."""
    repeated, steps = np.zeros(len(times), bool), np.diff(times)
    backs = np.flatnonzero(steps < -SHORTEST_PACKET * np.median(steps)) + 1
    if _share_stamps(steps) or len(backs) > len(times) / SHORTEST_DISTINCT:
        return repeated
    for row in backs:
        before = samples[max(row - LONGEST_PACKET, 0) : row]
        for length in np.flatnonzero(before[::-1] == samples[row]) + 1:
            packet = samples[row : row + length]
            if np.array_equal(packet, before[-length:]) and _is_distinctive(packet):
                repeated[row : row + length] = True
                break
    return repeated


def _order_in_time(times: Floats) -> Indices | None:
    """The rows sorted by packet; None if they are in order, or go back for another reason."""
    backs = -np.minimum(np.diff(times), 0)
    if not backs.any() or backs.max() > LOOK_AROUND * _usual_step(times):
        return None  # a clock that was set back, or started again
    if np.count_nonzero(backs) < len(times) / SHORTEST_PACKET:
        order = np.argsort(times, kind="stable")
        if not _share_stamps(np.diff(times)) and fit_exact(times[order]):
            return order
    # Jittery stamps overlap, so each unbroken run of rows moves as a whole.
    bounds = _bounds(times)
    lengths = np.diff(bounds)
    middles = times[bounds[:-1] + lengths // 2]
    order = np.argsort(np.repeat(middles, lengths), kind="stable")
    left = -np.minimum(np.diff(times[order]), 0)
    mended = np.median(lengths) >= SHORTEST_PACKET and left.max() < backs.max() / 2
    return order if mended else None


def _bounds(times: Floats) -> Indices:
    """Where each unbroken run of stamps starts, and where the last one ends."""
    steps = np.diff(times)
    if _share_stamps(steps):
        breaks = np.abs(steps) > EXACT * np.abs(steps).mean()
    else:
        usual = np.median(steps)
        breaks = np.abs(steps - usual) > BREAK * usual
    return np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(times)]])


def _share_stamps(steps: Floats) -> bool:
    """Whether most rows come at once with the one before, as those of a packet do."""
    sizes = np.abs(steps[:: len(steps) // MOST_FITTED + 1])
    # The largest step is clipped to the second largest, so that one gap can't raise the mean.
    usual = np.minimum(sizes, np.sort(sizes)[-min(len(sizes), 2)]).mean()
    return bool(np.quantile(sizes, MOST_ROWS) <= SHARED_STEP * usual)


def _is_distinctive(packet: Floats) -> bool:
    return len(packet) >= SHORTEST_DISTINCT and len(np.unique(packet)) >= SHORTEST_PACKET


def _is_tiled(run: Floats, copies: int) -> bool:
    return len(run) % copies == 0 and run.tobytes() == run[: len(run) // copies].tobytes() * copies
