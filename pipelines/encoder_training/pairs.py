"""Makes up people from the parts of real ones, and shows each on two days.

A few hundred people are soon learnt by heart. One person's P wave, another's QRS complex and a
third's T wave make a new person whose change from day to day is still real.
"""

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.special import expit

from ecgbio.dsp import Floats, Indices
from ecgbio.dsp.encoder import QRS_END, TIMES, sampling_times, standardise

from .examples import Person

P_PART = expit((-TIMES - 0.072) / 0.012)
T_PART = expit((TIMES - 0.088) / 0.016)
QRS_PART = 1 - P_PART - T_PART
PQ_SEGMENT = slice(23, 27)
QUADRATURE = signal.hilbert(np.eye(len(TIMES))).imag
UPSAMPLING = 8  # so that the nearest sample will do

# Each change's spread between made-up people, and between one person's days.
SPREADS = {
    "stretch": (0.07, 0.01),
    "p_time": (0.085, 0.03),
    "t_time": (0.04, 0.03),
    "p_gain": (0.2, 0.12),
    "t_gain": (0.2, 0.12),
    "q_against_s": (0.1, 0.06),
    "r_gain": (0.0, 0.1),
    "axis": (0.07, 0.06),
}
SWAPPED = 0.5  # the share of P waves, and of T waves, that come from somebody else
JITTER = 0.002  # seconds
# The spread of the factor on real changes that are added: of breathing, noise, and days.
BREATH, NOISE, DAYS = 0.85, 0.8, 0.28


class Pool:
    """The people of one data set. A batch comes from one pool, so the device tells nobody apart."""

    def __init__(self, people: list[Person], reference: Floats) -> None:
        sessions = [session for person in people for session in person]
        self.days = np.array([len(person) for person in people])
        self.first_session = np.cumsum(self.days) - self.days
        self.windows = np.array([len(session.shapes) for session in sessions])
        self.first_window = np.cumsum(self.windows) - self.windows
        self.rr = np.concatenate([session.beats.rr for session in sessions])
        self.session = np.repeat(np.arange(len(sessions)), self.windows)
        # Some hold the sensor the other way up.
        signs = np.array([np.sign(s.shapes.mean(axis=0) @ reference) for s in sessions])
        waveforms = np.concatenate([session.beats.waveforms for session in sessions])
        waveforms *= signs[self.session, None]
        means = np.add.reduceat(waveforms, self.first_window) / self.windows[:, None]
        self.waveforms, self.means = (_upsampled(x) for x in (waveforms, means))
        times = sessions[0].beats.times
        self.start, self.rate = times[0], UPSAMPLING / (times[1] - times[0])

        self.shapes = np.concatenate([s.shapes for s in sessions]) * signs[self.session, None]
        daily = np.add.reduceat(self.shapes, self.first_window) / self.windows[:, None]
        self.noise = self.shapes - daily[self.session]
        usual = np.add.reduceat(daily, self.first_session) / self.days[:, None]
        days = np.repeat(self.days, self.days)[:, None]
        changes = (daily - np.repeat(usual, self.days, axis=0)) * (
            days / np.maximum(days - 1, 1)
        ) ** 0.5
        self.daily_changes = changes[days[:, 0] > 1]

    def two_days(self, people: Indices, random: np.random.Generator) -> Indices:
        """Pick a window of each person, and then another: from another day if there is one."""
        days = self.days[people]
        first = random.integers(days)
        second = (first + 1 + random.integers(np.maximum(days - 1, 1))) % days
        sessions = np.tile(self.first_session[people], 2) + np.concatenate([first, second])
        return self.first_window[sessions] + random.integers(self.windows[sessions])

    def read(self, windows: Indices, shift: Floats, stretch: Floats, breath: Floats) -> Floats:
        """Sample windows at changed times. ``breath`` scales how each is unlike its session."""
        at = (sampling_times(self.rr[windows]) + shift) * stretch
        at = np.rint((at - self.start) * self.rate).astype(np.intp)
        at = np.clip(at, 0, self.waveforms.shape[1] - 1)
        own, usual = (
            self.waveforms[windows[:, None], at],
            self.means[self.session[windows, None], at],
        )
        shapes = standardise(own + breath * (own - usual))[0]
        return shapes - shapes[:, PQ_SEGMENT].mean(axis=1, keepdims=True)


def _upsampled(waveforms: Floats) -> Floats:
    n = waveforms.shape[1]
    spline = CubicSpline(np.arange(n), np.eye(n))(np.arange((n - 1) * UPSAMPLING + 1) / UPSAMPLING)
    return waveforms.astype(np.float32) @ spline.T.astype(np.float32)


class PairMaker:
    """Gives batches in which rows i and i + n are one made-up person."""

    def __init__(self, pools: list[Pool], random: np.random.Generator) -> None:
        self.pools, self.random = pools, random
        # People who came on several days teach the most, and a big set mustn't drown the others.
        worth = np.array([np.sum(pool.days - 1) + 2 * len(pool.days) ** 0.5 for pool in pools])
        self.shares = worth / worth.sum()
        self.noise = np.concatenate([pool.noise for pool in pools])
        changes = np.concatenate([pool.daily_changes for pool in pools])
        sizes = np.linalg.norm(changes, axis=1)
        # The very largest are more likely wrong labels than change.
        self.daily_changes = changes[sizes <= np.quantile(sizes, 0.95)]

    def batch(self, n: int) -> Floats:
        random = self.random
        pool = self.pools[random.choice(len(self.pools), p=self.shares)]

        def daily(spread: float) -> Floats:
            return random.normal(0, spread, (2 * n, 1))

        def personal(values: Floats) -> Floats:
            return np.tile(values, 2)[:, None]

        def drawn(rows: Floats) -> Floats:
            return rows[random.integers(len(rows), size=2 * n)]

        by = {
            k: personal(random.normal(0, own, n)) + daily(day) for k, (own, day) in SPREADS.items()
        }
        shift = by["t_time"] * np.maximum(TIMES - QRS_END, 0) + daily(JITTER)
        shift += by["p_time"] * np.minimum(TIMES + 0.056, 0)
        people, donors = random.integers(len(pool.days), size=(2, n))
        shapes, given = (
            pool.read(pool.two_days(who, random), shift, np.exp(by["stretch"]), daily(BREATH))
            for who in (people, donors)
        )
        swapped = sum(part * personal(random.random(n) < SWAPPED) for part in (P_PART, T_PART))
        shapes += swapped * (given - shapes)

        tilt = QRS_PART * np.clip(TIMES / 0.024, -2, 2)
        shapes *= np.exp(by["p_gain"] * P_PART + by["t_gain"] * T_PART + by["q_against_s"] * tilt)
        shapes *= 1 + by["r_gain"] * QRS_PART * expit(3 * shapes - 0.8)
        # A turn of the heart's axis mixes in a lead that is a quarter cycle behind.
        shapes += by["axis"] * ((shapes * QRS_PART) @ QUADRATURE) * QRS_PART

        one_day_only = personal(np.where(pool.days[people] == 1, 1.8, 1.0))
        shapes = standardise(shapes)[0] + daily(NOISE) * drawn(self.noise)
        for _ in range(2):
            shapes += daily(DAYS) * one_day_only * drawn(self.daily_changes)
        return standardise(shapes)[0]
