"""Makes up people from the parts of real ones, and shows each on two days.

A few thousand people are soon learnt by heart. One person's P wave, another's QRS complex and a
third's T wave make a new person whose change from day to day is still real. The numbers here were
chosen on people of ptbxl's folds 1 to 8 and of Heartprint, who were left out of those runs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.special import expit

from ecgbio.dsp import Floats, Indices, Singles
from ecgbio.dsp.encoder import AFTER_QRS, TIMES, sampling_times, standardise
from ecgbio.training.data import Person
from ecgbio.training.simulation import (
    HARSH_HIGH_PASS,
    MILD_HIGH_PASS,
    harshness,
    random_sensor,
    through_sensor,
    with_neighbours,
)

UPSAMPLING = 2  # so that a straight line between samples doesn't round off the QRS complex
SEVERAL_DAYS_WEIGHT = 6  # somebody who came twice teaches more, and is drawn so much more often
THROUGH_DEVICES = 0.3  # the share of the windows drawn that went through a simulated device

# Soft masks over the encoder's times. Each edge is a time and a width, in seconds.
P_END, T_START = (-0.072, 0.012), (0.088, 0.016)
P_PART = expit((P_END[0] - TIMES) / P_END[1]).astype(np.float32)
T_PART = expit((TIMES - T_START[0]) / T_START[1]).astype(np.float32)
QRS_PART = 1 - P_PART - T_PART
PQ_SEGMENT = slice(23, 27)  # of the times; the level at which parts are joined
QRS_START, Q_AND_S = -0.056, 0.024  # seconds from the complex's centre
BEFORE_QRS = np.minimum(TIMES - QRS_START, 0).astype(np.float32)
SINCE_QRS = AFTER_QRS.astype(np.float32)
Q_AGAINST_S = (QRS_PART * np.clip(TIMES / Q_AND_S, -2, 2)).astype(np.float32)
QUARTER_CYCLE = signal.hilbert(np.eye(len(TIMES))).imag.astype(np.float32)
R_HEIGHTS = (0.27, 0.33)  # the height in a shape from which R_GAIN applies, and that edge's width

CHEST_SHARE = 0.18  # of the batches, which are from a placement other than the hands
# The shares of those, and of the hands', that go through a simulated sensor. The network sees the
# hands only through mild ones, since harsh ones cost TAR on the sensors that are made for fingers.
CHEST_SENSORS, HAND_SENSORS = 0.7, 0.3

# The gate's examples: the shares from other placements and from the simulator.
GATE_CHEST_SHARE, GATE_SIMULATED_SHARE = 0.4, 0.05
# Its target is 0 for the hands and 1 for the chest. People look only somewhat more alike on lead
# II, or behind the harshest filter, so those add this much.
LEAD_II_TARGET, HARSH_TARGET = 0.3, 0.5
LEAST_P_LOST = 0.7  # of its height, where a beat from the hands is made to look like the chest's

Times = Singles | float


class Pool:
    """One data set's people, laid out as arrays from which a batch is quick to draw.

    All beats are turned the same way up as the shape ``reference``.
    """

    def __init__(self, people: Sequence[Person], reference: Floats) -> None:
        sessions = [session for person in people for session in person.sessions]
        self.days = np.array([len(person.sessions) for person in people])
        self._first_session = np.cumsum(self.days) - self.days
        weights = np.where(self.days > 1, SEVERAL_DAYS_WEIGHT, 1)
        self._cumulative_chance = np.cumsum(weights) / weights.sum()

        self._recorded = np.array([len(session.shapes) for session in sessions])
        self._windows = np.array([len(session.rr) for session in sessions])
        self._first_window = np.cumsum(self._windows) - self._windows

        # Some people hold the sensor the other way round.
        daily = np.array([session.shapes.mean(axis=0) for session in sessions])
        signs = np.where(daily @ reference < 0, -1.0, 1.0)
        daily *= signs[:, None]
        self.shapes = np.concatenate(
            [s.shapes * sign for s, sign in zip(sessions, signs, strict=True)]
        )
        self.noise = (self.shapes - np.repeat(daily, self._recorded, axis=0)).astype(np.float32)
        usual = np.add.reduceat(daily, self._first_session) / self.days[:, None]
        self.daily_changes = _changes(daily, usual, self.days)

        waveforms = np.concatenate([session.waveforms for session in sessions])
        waveforms *= np.repeat(signs, self._windows)[:, None, None]
        self._waveforms = _upsampled(waveforms.swapaxes(1, 2))
        rr = np.concatenate([session.rr for session in sessions])
        self._times = sampling_times(rr).astype(np.float32)
        times = sessions[0].times
        self._start, self._rate = float(times[0]), float(UPSAMPLING / (times[1] - times[0]))

    def draw_people(self, n: int, random: np.random.Generator) -> Indices:
        return np.searchsorted(self._cumulative_chance, random.random(n))

    def draw_two_days(self, people: Indices, random: np.random.Generator) -> Indices:
        """Pick a window of each person, and then another: from another day if there is one."""
        days = self.days[people]
        first = random.integers(days)
        second = (first + 1 + random.integers(np.maximum(days - 1, 1))) % days
        sessions = np.tile(self._first_session[people], 2) + np.concatenate([first, second])
        recorded, windows = self._recorded[sessions], self._windows[sessions]
        simulated = (random.random(len(sessions)) < THROUGH_DEVICES) & (windows > recorded)
        low, high = np.where(simulated, [recorded, windows], [0 * recorded, recorded])
        return np.asarray(self._first_window[sessions] + random.integers(low, high))

    def draw_shapes(self, n: int, random: np.random.Generator) -> Singles:
        """Give the shape of one window each of ``n`` people, who all have the same chance."""
        windows = self.draw_two_days(random.integers(len(self.days), size=n), random)[:n]
        return np.asarray(standardise(self.read(windows, shift=0, stretch=1))[0], np.float32)

    def read(self, windows: Indices, shift: Times, stretch: Times) -> Singles:
        """Sample windows at the encoder's times, shifted and stretched: (windows, leads, 92)."""
        _, leads, length = self._waveforms.shape
        at = ((self._times[windows][:, None] + shift) * stretch - self._start) * self._rate
        at = at.clip(0, length - 2)
        whole = np.floor(at)
        rows = windows[:, None, None] * leads + np.arange(leads)[:, None]
        left = whole.astype(np.intp) + rows * length
        before, after = self._waveforms.take(left), self._waveforms.take(left + 1)
        return np.asarray(before + (at - whole) * (after - before))


def _changes(daily: Floats, usual: Floats, days: Indices) -> Singles:
    """How each day's shape differs from its person's mean, with Bessel's correction."""
    count = np.repeat(days, days)
    changes = (daily - np.repeat(usual, days, axis=0))[count > 1]
    count = count[count > 1, None]
    return np.asarray(changes * np.sqrt(count / (count - 1)), np.float32)


def _upsampled(waveforms: Singles) -> Singles:
    n = waveforms.shape[-1]
    spline = CubicSpline(np.arange(n), np.eye(n))(np.arange((n - 1) * UPSAMPLING + 1) / UPSAMPLING)
    rows = waveforms.reshape(-1, n) @ spline.T.astype(np.float32)
    return np.asarray(rows.reshape(*waveforms.shape[:-1], -1))


class Spread(NamedTuple):
    """The standard deviation of a change: between made-up people, and between one's days."""

    people: float
    days: float


# Fractions, or logs of factors, unless a unit is given.
STRETCH, JITTER_SECONDS = Spread(0.07, 0.01), Spread(0, 0.002)
P_TIME, T_TIME = Spread(0.085, 0.03), Spread(0.04, 0.03)
P_GAIN, R_GAIN, T_GAIN = Spread(0.2, 0.12), Spread(0, 0.1), Spread(0.2, 0.12)
TILT, AXIS, LEAD_MIX = Spread(0.1, 0.06), Spread(0.07, 0.06), Spread(0.1, 0.05)
# This share of the beats is shown as after some effort. At the most effort, P comes nearer by the
# first fraction and grows by the second, and the T wave and the complex change by these spreads.
EFFORT_SHARE, EFFORT_P_TIME, EFFORT_P_GAIN = 0.1, 0.25, 0.3
EFFORT_T_TIME, EFFORT_T_GAIN, EFFORT_TILT = Spread(0, 0.12), Spread(0, 0.45), Spread(0, 0.15)
SWAPPED = 0.5  # the share of P waves, and of T waves, that come from somebody else

# Other people's real noise and real changes between days are added too. Each is multiplied by a
# normal random number with this standard deviation.
NOISE, DAILY_CHANGE = 0.6, 0.28
ONE_DAY_ONLY = 1.8  # a further factor on the change, for somebody without a real second day
BELIEVABLE = 0.9  # the share of real changes that is used; the largest may be wrong labels
PLENTY_OF_DAYS = 500  # with so many people on two days, a set needs only half the made-up change


class PairMaker:
    """Gives batches of shapes in which rows i and i + n are one made-up person.

    A batch comes from one pool, and through one sensor, so that neither tells anybody apart.
    ``pools`` holds the data sets, and ``placements`` the people of ptbxl on other leads.
    """

    def __init__(
        self,
        pools: list[Pool],
        placements: dict[str, Pool],
        random: np.random.Generator,
        *,
        sensors: bool,
    ) -> None:
        self.pools, self.placements, self.random = pools, placements, random
        self.sensors = sensors
        # Second days teach the most. The square root keeps a big set from drowning the others.
        worth = np.sqrt([np.sum(pool.days - 1) + 2 * np.sqrt(len(pool.days)) for pool in pools])
        self.shares = worth / worth.sum()
        self._noise = np.concatenate([pool.noise for pool in pools])
        changes = np.concatenate([pool.daily_changes for pool in pools])
        if len(changes):
            sizes = np.linalg.norm(changes, axis=1)
            self._daily_changes = changes[sizes <= np.quantile(sizes, BELIEVABLE)]
        else:
            self._daily_changes = self._noise

    def batch(self, n: int) -> Singles:
        """Give ``n`` people's first days, and then their second days."""
        pool, placement = self._draw_pool(CHEST_SHARE)
        draws = _Draws(self.random, n, 0.5 if np.sum(pool.days > 1) >= PLENTY_OF_DAYS else 1.0)
        people = pool.draw_people(n, self.random)
        effort = draws.effort()
        shift = draws(JITTER_SECONDS) + BEFORE_QRS * (draws(P_TIME) + effort * EFFORT_P_TIME)
        shift += SINCE_QRS * (draws(T_TIME) + effort * draws(EFFORT_T_TIME))
        beats = self._joined(pool, people, draws, shift, np.exp(draws(STRETCH)))
        beats = with_neighbours(_reshaped(beats, draws, effort), effort.ravel())

        shapes = standardise(beats)[0] + NOISE * draws.scaled_rows(self._noise)
        factor = np.tile(np.where(pool.days[people] == 1, ONE_DAY_ONLY, 1), 2)[:, None]
        changes = draws.scaled_rows(self._daily_changes) + draws.scaled_rows(self._daily_changes)
        shapes += (DAILY_CHANGE * draws.daily * factor).astype(np.float32) * changes
        shapes = standardise(shapes.reshape(beats.shape))[0]
        if self.sensors:
            high_pass = HARSH_HIGH_PASS if placement else MILD_HIGH_PASS
            shapes = self._sensed(shapes, bool(placement), high_pass)[0]
        return np.asarray(shapes, np.float32)

    def for_gate(self, n: int, simulated: Floats) -> tuple[Singles, float]:
        """Give ``n`` shapes of one placement and sensor, and the gate's target for them.

        The ``simulated`` people's shapes count as the hands', so that demos and tests pass for it.
        """
        pool, placement = self._draw_pool(GATE_CHEST_SHARE)
        if not placement and self.random.random() < GATE_SIMULATED_SHARE:
            shapes = self.random.choice(simulated, n).astype(np.float32)
        else:
            shapes = self.recombined(pool, n)
        shapes, harsh = self._sensed(shapes, bool(placement), HARSH_HIGH_PASS)
        target = {None: 0, "II": LEAD_II_TARGET}.get(placement, 1) + HARSH_TARGET * harsh**2
        return shapes, min(target, 1)

    def on_the_chest(self, n: int) -> Singles:
        """Give ``n`` shapes of one of the other placements, and mostly through a sensor."""
        return self._sensed(self.recombined(self._draw_pool(1)[0], n), True, HARSH_HIGH_PASS)[0]

    def as_if_on_the_chest(self, shapes: Singles) -> Singles:
        """Shrink the P waves, which is the chest's plainest sign, and mostly add a sensor."""
        beats = _levelled(shapes.reshape(len(shapes), -1, len(TIMES)))
        lost = self.random.uniform(LEAST_P_LOST, 1, (len(beats), 1, 1)).astype(np.float32)
        return self._sensed(standardise(beats * (1 - lost * P_PART))[0], True, HARSH_HIGH_PASS)[0]

    def recombined(self, pool: Pool, n: int) -> Singles:
        """Give the shapes of ``n`` made-up people whose waves are all as they were recorded."""
        people = self.random.integers(len(pool.days), size=n)
        beats = self._joined(pool, people, _Draws(self.random, n, daily=0), shift=0, stretch=1)
        return np.asarray(standardise(beats[:n])[0], np.float32)

    def _sensed(
        self, shapes: Singles, on_chest: bool, high_pass: tuple[float, float]
    ) -> tuple[Singles, float]:
        """Pass the shapes through one sensor, or by chance through none. Give its harshness too."""
        if self.random.random() >= (CHEST_SENSORS if on_chest else HAND_SENSORS):
            return shapes, 0
        sensor = random_sensor(high_pass, self.random)
        beats = through_sensor(shapes.reshape(len(shapes), -1, len(TIMES)), sensor)
        return standardise(beats)[0], harshness(sensor)

    def _draw_pool(self, chest_share: float) -> tuple[Pool, str | None]:
        """Give a pool, and the name of its placement unless that is the hands."""
        if self.placements and self.random.random() < chest_share:
            name = list(self.placements)[self.random.integers(len(self.placements))]
            return self.placements[name], name
        return self.pools[self.random.choice(len(self.pools), p=self.shares)], None

    def _joined(
        self, pool: Pool, people: Indices, draws: "_Draws", shift: Times, stretch: Times
    ) -> Singles:
        """Read two days of each person at changed times, with some waves from a donor."""
        own, donated = (
            _levelled(pool.read(pool.draw_two_days(who, self.random), shift, stretch))
            for who in (people, pool.draw_people(len(people), self.random))
        )
        swapped = draws.chance(SWAPPED) * P_PART + draws.chance(SWAPPED) * T_PART
        return np.asarray(own + swapped * (donated - own))


class _Draws:
    """Random numbers for the 2n beats of a batch, in shapes that broadcast over leads and times."""

    def __init__(self, random: np.random.Generator, n: int, daily: float) -> None:
        self.random, self.n, self.daily = random, n, daily

    def __call__(self, spread: Spread, shape: tuple[int, int] = (1, 1)) -> Singles:
        personal = self.random.standard_normal((self.n, *shape), np.float32)
        today = self.random.standard_normal((2 * self.n, *shape), np.float32)
        return spread.people * np.vstack([personal, personal]) + spread.days * self.daily * today

    def chance(self, share: float) -> Singles:
        """1 on both days of that share of the people, else 0."""
        return np.tile(self.random.random(self.n) < share, 2)[:, None, None].astype(np.float32)

    def effort(self) -> Singles:
        """0 for a beat at rest, as most are, and otherwise any number up to 1."""
        is_active, amounts = self.random.random((2, 2 * self.n, 1, 1), np.float32)
        return np.asarray(amounts * (is_active < EFFORT_SHARE))

    def scaled_rows(self, rows: Singles) -> Singles:
        """Any of the rows for each beat, times a normal number."""
        factors = self.random.standard_normal((2 * self.n, 1), np.float32)
        return np.asarray(factors * rows[self.random.integers(len(rows), size=2 * self.n)])


def _levelled(beats: Singles) -> Singles:
    shapes = standardise(beats)[0].reshape(beats.shape)
    return np.asarray(shapes - shapes[..., PQ_SEGMENT].mean(axis=2, keepdims=True))


def _reshaped(beats: Singles, draws: _Draws, effort: Singles) -> Singles:
    """Change the waves' heights, and turn the heart's axis."""
    gains = P_PART * (draws(P_GAIN) + effort * EFFORT_P_GAIN)
    gains += T_PART * (draws(T_GAIN) + effort * draws(EFFORT_T_GAIN))
    gains += Q_AGAINST_S * (draws(TILT) + effort * draws(EFFORT_TILT))
    beats = beats * np.exp(gains)
    beats *= 1 + draws(R_GAIN) * QRS_PART * expit((beats - R_HEIGHTS[0]) / R_HEIGHTS[1])
    leads = beats.shape[1]
    if leads > 1:
        return np.asarray(beats + draws(LEAD_MIX, (leads, leads)) @ beats)
    # Turning the axis mixes in a second lead. Lacking one, we take the first a quarter cycle later.
    behind = (beats[:, 0] * QRS_PART) @ QUARTER_CYCLE
    return np.asarray(beats + draws(AXIS) * behind[:, None] * QRS_PART)
