"""Time in files: which columns count it, the rate and gaps that they give, and dates."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise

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
from ecgbio.dsp import Floats, Indices
from ecgbio.errors import ReadError
from ecgbio.io import limits, rate_fit

COUNTER = re.compile(r"n|nr|no|#|samples?|index|idx|row|count(er)?|n?seq\w*|frame|unnamed|id")
DAY, HOUR = 86_400.0, 3_600.0  # s
NEARLY_ALL = 0.9  # of a clock's steps go one way; the rest allows for jitter and restarts
# A column that rises less often may number the stages of an experiment, unless its steps are
# even and not of 1.
FEWEST_PACKETS, FEWEST_EVEN = 8, 3
SAME_PACE = 0.5  # by this share, a clock's two halves may rise differently, for jitter and gaps
SHORTEST_COUNTER = 16  # a BITalino's, of four bits
# How far a header's rate may be from that of exact stamps, and of a computer's own.
AGREEMENT, ROUGH_AGREEMENT = 0.05, 0.25
OTHER_TICKS = 8  # times off the known rate, a clock counts other ticks: 32,768 or 10,000 a second
LARGEST_SHIFT = 0.05  # of a step: rounding the rate moves no sample further
MOST_DECIMALS = 15  # of a rate: all that a float holds
MOST_MIDNIGHTS = 1000  # rollovers of the day or hour; it bounds the time spent on a bad file
NEARLY_WHOLE = 1 / 60  # of a day or an hour, by which a rollover's fall may differ from it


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

    A clock is named like a time; or it rises, and counts by ones, has a unit of time, holds Unix
    times, comes ``first`` or keeps its pace. A column that is ``alone`` must be named so and rise.
    """
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if unit_in(name) or not len(steps):
        return None
    up = steps[steps > 0]
    steadily = np.mean(steps >= 0) > NEARLY_ALL and len(up) > len(steps) / 2
    evenly = len(up) >= FEWEST_EVEN and up.min() > NEARLY_ALL * up.max() and up.max() != 1
    often = len(up) >= FEWEST_PACKETS or evenly
    by_packet = often and len(up) > NEARLY_ALL * np.count_nonzero(steps)
    rises = len(steps) > 2 and (steadily or by_packet or is_unix_time(values))
    parts, seconds = words(name), seconds_in(name)
    if names_time(name) and (rises or not alone):
        return Clock(place, seconds, on_arrival="phone" in parts)
    if not rises or alone or role_of(name) <= Role.ECG:
        return None
    by_ones = np.median(up) == 1 and not is_unix_time(values)
    if seconds is None and (any(map(COUNTER.fullmatch, parts)) or by_ones):
        return Clock(place, counts=True, wraps=bool(steps.min() <= 1 - SHORTEST_COUNTER))
    if seconds or first:
        return Clock(place, seconds)
    if np.median(values) > UNIX_TIMES[0]:
        return Clock(place, on_arrival=True)
    if role_of(name) != Role.UNKNOWN or len(up) < FEWEST_PACKETS:
        return None
    early, late = (half.sum() for half in np.array_split(steps, 2))
    return Clock(place) if math.isclose(early, late, rel_tol=SAME_PACE) else None


def is_unix_time(values: Floats) -> bool:
    """Whether numbers count from 1970 and never fall, however seldom they rise."""
    return bool(UNIX_TIMES[0] < values[0] < values[-1] and not (np.diff(values) < 0).any())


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
        return not shows_losses, clock.counts, clock.on_arrival, clock.stamps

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
        _unwrap_counter(times)
    if np.mean(times[1:] < times[:-1]) > NEARLY_ALL:  # newest first
        samples, times = samples[::-1], times[::-1]
    whole = not (times[:: len(times) // rate_fit.MOST_FITTED + 1] % 1 > 0).any()
    _forget_unset_stamp(times)
    rate_fit.fill_in(times)
    timing = rate_fit.fit_exact(times)
    if timing is None:
        samples, times = rate_fit.repair_packets(samples, times)
        timing = rate_fit.fit(times)
    fs = _rate(clock, timing, len(samples), stated, given, whole)
    if clock.counts and not (timing.exact and timing.step <= 1):  # it isn't meant to count by ones
        return samples, fs
    return open_gaps(samples, timing.before, timing.missing), fs


def _rate(
    clock: Clock,
    timing: rate_fit.Timing,
    rows: int,
    stated: float | None,
    given: float | None,
    whole: bool,
) -> float | None:
    """The clock's rate, unless the header or the caller knows better.

    ``whole`` says that it has only whole numbers, which without a unit could be any ticks.
    """
    if clock.counts or (clock.seconds is None and timing.step == 1):
        return stated  # steps of 1 could be ms, or could count samples
    # Steps too short for a plausible rate can only be seconds, as in a table of sound.
    seconds = clock.seconds or (1.0 if timing.step * PLAUSIBLE_RATES[1] <= 1 else None)
    if not (fs := 1 / (timing.step * seconds) if seconds else plausible_rate(timing.step)):
        return stated
    if clock.seconds is None and (known := stated or given):
        ratio = max(known / fs, fs / known)
        if ratio < 1 + AGREEMENT or (whole and ratio > OTHER_TICKS):
            return stated
    if stated and abs(stated / fs - 1) > (AGREEMENT if timing.exact else ROUGH_AGREEMENT):
        raise ReadError(
            f"the header states {stated:g} Hz and the time column {fs:.4g} Hz; remove the wrong one"
        )
    if stated and not timing.exact:
        return stated
    shortest_first = (round(fs, decimals) for decimals in range(MOST_DECIMALS))
    return next((r for r in shortest_first if abs(r / fs - 1) * rows < LARGEST_SHIFT), fs)


def _forget_unset_stamp(times: Floats) -> None:
    """Drop a first stamp, such as 0, that lies far from all the others: its clock wasn't set."""
    second = np.argmax(times != times[0])
    if abs(times[second] - times[0]) > MOST_MISSING_PER_SAMPLE * (times[-1] - times[second]) > 0:
        times[:second] = np.nan


def _carry_past_midnight(times: Floats) -> None:
    """Carry a time of day past midnight, and minutes and seconds past the hour."""
    falls = np.flatnonzero(times[1:] < times[:-1] - HOUR / 2)
    for row, fall in zip(falls[:MOST_MIDNIGHTS], times[falls] - times[falls + 1], strict=False):
        for period in (DAY, HOUR):
            if abs(fall - period) < NEARLY_WHOLE * period:
                times[row + 1 :] += period


def _unwrap_counter(counts: Floats) -> None:
    """Carry on a counter that starts again. Any other fall is a packet out of its place."""
    known = np.isfinite(counts)
    steps = np.diff(counts[known], prepend=0.0)
    period = np.ptp(counts[known]) + 1
    longest_back = period // 4  # a short step back is likelier than losing most of a period
    counts[known] = np.cumsum((steps + longest_back) % period - longest_back)


# Lost samples keep their place in time, as NaN.

# One wrong time stamp mustn't make a small file fill the memory.
MOST_MISSING = 5_000_000
MOST_MISSING_PER_SAMPLE = 10


def open_gaps(samples: Floats, before: Indices, missing: Floats) -> Floats:
    """Put ``missing[i]`` NaN before ``samples[before[i]]``."""
    if not len(before):
        return samples
    total = missing.sum()
    if not total <= max(MOST_MISSING, MOST_MISSING_PER_SAMPLE * len(samples)):
        raise ReadError(
            f"the time jumps by {missing.max():,.0f} samples after sample "
            f"{before[missing.argmax()]:,}; split the file there"
        )
    limits.check_length(len(samples) + int(total))
    result = np.full(len(samples) + int(total), np.nan)
    shifts = [0, *np.cumsum(missing).astype(int)]
    for (start, stop), shift in zip(pairwise([0, *before, len(samples)]), shifts, strict=True):
        result[start + shift : stop + shift] = samples[start:stop]
    return result


# When a recording was taken. A date that can't be read is None, and never an error.

# Only dates with the year first are read, since 01/02 could be either of two days.
YEAR_FIRST = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T _]+(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(?:\.\d*)?([-+]\d{4})?")
# Seconds since 1970, from 2005 to 2065. A clock that counts from elsewhere gives no date.
UNIX_TIMES = (1.1e9, 3e9)


def date_in(text: str) -> datetime | None:
    """The first date with a time of day in ``text``, such as ``2024-03-01 09:00:00 +0100``."""
    if not (found := YEAR_FIRST.search(text)):
        return None
    fields = [int(field or 0) for field in found.groups()[:6]]
    if found["half"]:
        fields[3] = fields[3] % 12 + 12 * (found["half"].upper() == "PM")
    return _date(fields, found["zone"])


def compact_date(text: str) -> datetime | None:
    """A date as DICOM and HL7 write it: ``20240301090000.000+0100``."""
    found = COMPACT.match(text.strip())
    return _date([int(field or 0) for field in found.groups()[:6]], found[7]) if found else None


def unix_date(count: float) -> datetime | None:
    """The date of a count of s, ms, µs or ns since 1970."""
    for seconds in (count, count / 1e3, count / 1e6, count / 1e9):
        if UNIX_TIMES[0] < seconds < UNIX_TIMES[1]:
            return datetime.fromtimestamp(int(seconds), UTC)
    return None


def _date(fields: list[int], zone: str | None) -> datetime | None:
    year, month, day, hour, minute, second = fields
    try:
        offset = None if zone is None else UTC
        if zone and zone[0] in "+-":
            minutes = 60 * int(zone[1:3]) + int(zone[-2:])
            offset = timezone(timedelta(minutes=-minutes if zone[0] == "-" else minutes))
        return datetime(year, month, day, hour, minute, second, tzinfo=offset)
    except ValueError:
        return None
