"""Which columns or arrays count time, and what they make of the samples beside them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgbio.channel_names import (
    PLAUSIBLE_RATES,
    Role,
    names_time,
    plausible_rate,
    role_of,
    seconds_in,
    unit_in,
    words,
)
from ecgbio.dsp import Floats
from ecgbio.errors import ReadError
from ecgbio.io.dates import UNIX_TIMES
from ecgbio.io.timing import packets, rate_fit
from ecgbio.io.timing.gaps import open_gaps

COUNTER = re.compile(r"n|nr|no|#|samples?|index|idx|row|count(er)?|n?seq\w*|frame|unnamed|id")
DAY, HOUR = 86_400.0, 3_600.0  # s
NEARLY_ALL = 0.9  # of a clock's steps go one way; the rest allows for jitter and restarts
FEWEST_PACKETS = 8  # a column that rises less often is a stage of an experiment, or the like
SHORTEST_COUNTER = 16  # a BITalino's, of four bits
# How far a header's rate may be from that of exact stamps, and of a computer's own.
AGREEMENT, ROUGH_AGREEMENT = 0.05, 0.25
LARGEST_SHIFT = 0.05  # of a step: rounding the rate moves no sample further
MOST_DECIMALS = 15  # of a rate: all that a float holds
MOST_MIDNIGHTS = 1000  # or full hours, that are carried; it bounds the time spent on a bad file
NEARLY_WHOLE = 1 / 60  # of a day or an hour, by which a fall may miss it


@dataclass(frozen=True)
class Clock:
    """Times, in units of ``seconds`` if that is known; or the numbers of samples or packets."""

    place: int
    seconds: float | None = None
    counts: bool = False
    wraps: bool = False  # a counter that starts again, as only the device's own does
    on_arrival: bool = False  # the phone's clock, which is worse than the sensor's
    stamps: bool = False  # written as times of day


def as_clock(place: int, name: str, values: Floats, first: bool, alone: bool) -> Clock | None:
    """Judge a column by its name and first values.

    A clock is named like a time; or it rises, and counts by ones, has a unit of time, holds
    Unix times or comes ``first``. A column that is ``alone`` is one only if named so and rising.
    """
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if unit_in(name) or not len(steps):
        return None
    up = steps[steps > 0]
    steadily = np.mean(steps >= 0) > NEARLY_ALL and len(up) > len(steps) / 2
    by_packet = len(up) >= FEWEST_PACKETS and len(up) > NEARLY_ALL * np.count_nonzero(steps)
    rises = len(steps) > 2 and (steadily or by_packet)
    parts, seconds = words(name), seconds_in(name)
    if names_time(name) and (rises or not alone):
        return Clock(place, seconds, on_arrival="phone" in parts)
    if not rises or alone or role_of(name) <= Role.ECG:
        return None
    if seconds is None and (any(map(COUNTER.fullmatch, parts)) or np.median(up) == 1):
        return Clock(place, counts=True, wraps=bool(steps.min() <= 1 - SHORTEST_COUNTER))
    if seconds or first:
        return Clock(place, seconds)
    return Clock(place, on_arrival=True) if np.median(values) > UNIX_TIMES[0] else None


def by_best_clock(
    clocks: Sequence[Clock],
    load: Callable[[Clock], Sequence[Floats]],
    stated: float | None,
    given: float | None,
) -> tuple[Floats, float | None] | None:
    """Give the samples and their rate by the most trusted clock that fits one rate.

    ``load`` gives the samples and a clock's times. ``stated`` is the header's rate, and ``given``
    the caller's. If either is there and no clock fits, the result is None.
    """

    def distrust(clock: Clock) -> tuple[bool, ...]:
        shows_losses = clock.wraps and stated is not None
        return not shows_losses, clock.counts, clock.on_arrival

    problem = None
    for clock in sorted(clocks, key=distrust):
        try:
            return _by_clock(clock, *load(clock), stated=stated, given=given)
        except rate_fit.UnevenError as error:
            problem = problem if clock.counts else problem or str(error)
    if problem and not (stated or given):
        raise ReadError(
            f"no sampling rate: {problem}; if the rows are evenly spaced and in order, "
            "give their rate with --fs (fs= in Python)"
        )
    return None


def _by_clock(
    clock: Clock, *columns: Floats, stated: float | None, given: float | None
) -> tuple[Floats, float | None]:
    samples, times = columns
    if clock.stamps:
        _carry_past_midnight(times)
    if clock.wraps:
        _count_on(times)
    if np.mean(times[1:] < times[:-1]) > NEARLY_ALL:  # newest first
        samples, times = samples[::-1], times[::-1]
    rate_fit.fill_in(times)
    timing = rate_fit.fit_exact(times)
    if timing is None:
        samples, times = packets.put_right(samples, times)
        timing = rate_fit.fit(times)
    fs = _rate(clock, timing, len(samples), stated, given)
    if clock.counts and not (timing.exact and timing.step <= 1):  # it skips by design
        return samples, fs
    return open_gaps(samples, timing.before, timing.missing), fs


def _rate(
    clock: Clock, timing: rate_fit.Timing, rows: int, stated: float | None, given: float | None
) -> float | None:
    """The clock's rate, unless the header or the caller knows better."""
    if clock.counts or (clock.seconds is None and (stated or given or timing.step == 1)):
        return stated  # steps of 1 could be ms, or could count samples
    # Steps too short for a plausible rate can only be seconds, as in a table of sound.
    seconds = clock.seconds or (1.0 if timing.step * PLAUSIBLE_RATES[1] <= 1 else None)
    if not (fs := 1 / (timing.step * seconds) if seconds else plausible_rate(timing.step)):
        return None
    if stated and abs(stated / fs - 1) > (AGREEMENT if timing.exact else ROUGH_AGREEMENT):
        raise ReadError(
            f"the header states {stated:g} Hz and the time column {fs:.4g} Hz; remove the wrong one"
        )
    if stated and not timing.exact:
        return stated
    shortest_first = (round(fs, decimals) for decimals in range(MOST_DECIMALS))
    return next((r for r in shortest_first if abs(r / fs - 1) * rows < LARGEST_SHIFT), fs)


def _carry_past_midnight(times: Floats) -> None:
    """Carry a time of day past midnight, and minutes and seconds past the hour."""
    falls = np.flatnonzero(times[1:] < times[:-1] - HOUR / 2)
    for row, fall in zip(falls[:MOST_MIDNIGHTS], times[falls] - times[falls + 1], strict=False):
        for period in (DAY, HOUR):
            if abs(fall - period) < NEARLY_WHOLE * period:
                times[row + 1 :] += period


def _count_on(counts: Floats) -> None:
    """Carry on a counter that starts again. Any other fall is a packet out of its place."""
    known = np.isfinite(counts)
    steps = np.diff(counts[known], prepend=0.0)
    period = np.ptp(counts[known]) + 1
    longest_back = period // 4  # such a step back is likelier than the loss of all the rest
    counts[known] = np.cumsum((steps + longest_back) % period - longest_back)
