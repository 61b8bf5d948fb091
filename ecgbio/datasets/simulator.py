"""Simulated people, for demos and tests. They change far less between days than real ones."""

from dataclasses import dataclass

import numpy as np

from ecgbio.errors import InputError
from ecgbio.recording import Floats, Recording

# Each wave is a Gaussian. Rows: the dip before P, P, Q, R, S, T, and the dip after T.
# Columns: the range, between people, of its time from R (s), its width (s) and its height (mV).
WAVES = np.array(
    [
        [[-0.085, -0.055], [0.012, 0.020], [-0.04, -0.025]],  # timed from P
        [[-0.200, -0.130], [0.016, 0.028], [0.07, 0.18]],
        [[-0.042, -0.022], [0.007, 0.012], [-0.22, -0.07]],
        [[0.0, 0.0], [0.008, 0.015], [0.55, 1.60]],
        [[0.022, 0.048], [0.008, 0.016], [-0.55, -0.10]],
        [[0.200, 0.290], [0.032, 0.052], [0.14, 0.45]],
        [[0.085, 0.120], [0.022, 0.034], [-0.06, -0.035]],  # timed from T
    ]
)
P, T = 1, 5  # their rows
DAILY_CHANGE = (0.01, 0.02, 0.03)  # relative spread of times, widths and heights
BEAT_REACH = 0.7  # seconds on either side of R
LEAD_II_SHIFT, LEAD_II_GAINS = 0.003, (0.6, 1.8)  # of each wave, against lead I: s, and a range
DRIFT, BREATHING = 1.3, 1.6  # radians a second: 12 and 15 cycles a minute


@dataclass(frozen=True)
class SimulatedPerson:
    """A made-up person, whose heartbeat follows from the seed.

    Parameters
    ----------
    seed : int
        The same seed gives the same person; another gives somebody else.

    Examples
    --------
    >>> SimulatedPerson(1).record(4, day=2)
    <Recording: ecg, 4 s at 300 Hz, mV>
    """

    seed: int

    def record(
        self,
        seconds: float = 30.0,
        *,
        day: int = 0,
        take: int = 0,
        fs: float = 300.0,
        heart_rate: float | None = None,
        noise: float = 0.01,
        leads: int = 1,
    ) -> Recording:
        """Simulate one recording of lead I, or of leads I and II.

        Parameters
        ----------
        seconds : float, default 30
        day : int, default 0
            Waves, gain and heart rate change a little from day to day.
        take : int, default 0
            Another take on the same day has other beats and other noise.
        fs : float, default 300
            Rate in Hz.
        heart_rate : float, optional
            Beats a minute; by default the person's own on that day.
        noise : float, default 0.01
            RMS of the white noise in mV. A slow drift is three times as large.
        leads : {1, 2}, default 1
            2 gives the channels "I" and "II", for the method "two-lead".

        Returns
        -------
        Recording
        """
        if not (seconds > 0 and fs > 0 and noise >= 0):
            raise InputError("seconds and fs must be above zero, and noise at least zero")
        if leads not in (1, 2):
            raise InputError(f"leads is {leads!r}: give 1 for lead I, or 2 for I and II")
        waves, own_rate = self._on_day(day)
        # Repolarisation shortens with the cube root of the RR interval.
        waves[T:, :2] *= (70 / (heart_rate or own_rate)) ** (1 / 3)
        waves[P - 1, 0] += waves[P, 0]  # The dips are timed from their waves.
        waves[T + 1, 0] += waves[T, 0]
        random = self._random(2, day, take)
        breathing, drifting = random.uniform(0, 2 * np.pi, 2)
        t = np.arange(round(seconds * fs)) / fs
        views = [waves, self._seen_from_lead_ii(waves)][:leads]
        drift = 3 * np.sqrt(2) * np.sin(DRIFT * t + drifting)
        ecg = noise * (random.normal(size=(leads, len(t))) + drift)
        for r in self._beats(seconds + BEAT_REACH, day, take, heart_rate):
            near = slice(*np.searchsorted(t, [r - BEAT_REACH, r + BEAT_REACH]))
            for lead, (times, widths, heights) in zip(ecg, map(np.transpose, views), strict=True):
                shapes = np.exp(-0.5 * ((t[near, None] - r - times) / widths) ** 2)
                lead[near] += shapes @ heights * (1 + 0.03 * np.sin(BREATHING * r + breathing))
        return Recording(ecg.T, fs, channels=("I", "II") if leads == 2 else None)

    def beat_times(
        self, seconds: float = 30.0, *, day: int = 0, take: int = 0, heart_rate: float | None = None
    ) -> Floats:
        """Give the true times of the R peaks in a simulated recording.

        Parameters
        ----------
        seconds, day, take, heart_rate
            As for ``record``.

        Returns
        -------
        ndarray of shape (beats,)
            Seconds from the recording's start.
        """
        return self._beats(seconds, day, take, heart_rate)

    def _beats(self, seconds: float, day: int, take: int, heart_rate: float | None) -> Floats:
        if heart_rate is not None and not 20 <= heart_rate <= 250:
            raise InputError(f"heart_rate is {heart_rate}: give 20 to 250 beats a minute")
        random = self._random(3, day, take)
        rr = 60 / (heart_rate or self._on_day(day)[1])
        first = random.uniform(0.2, 0.8) * rr
        intervals = rr * (1 + 0.025 * random.normal(size=int(1.2 * seconds / rr) + 2))
        times = first + np.concatenate([[0], np.cumsum(intervals)])
        return np.asarray(times[times < seconds])

    def _on_day(self, day: int) -> tuple[Floats, float]:
        person, today = self._random(0), self._random(1, day)
        waves = person.uniform(WAVES[..., 0], WAVES[..., 1])
        waves *= 1 + today.normal(size=waves.shape) * DAILY_CHANGE
        waves[:, 2] *= 1 + 0.03 * today.normal()
        return waves, float(person.uniform(58, 80) * (1 + 0.04 * today.normal()))

    def _seen_from_lead_ii(self, waves: Floats) -> Floats:
        person, seen = self._random(4), waves.copy()
        seen[:, 0] += person.normal(0, LEAD_II_SHIFT, len(waves))
        seen[:, 2] *= person.uniform(*LEAD_II_GAINS, len(waves))
        return seen

    def _random(self, *stream: int) -> np.random.Generator:
        if min(self.seed, *stream) < 0:
            raise InputError("seed, day and take must be whole numbers from 0")
        return np.random.default_rng([self.seed, *stream])
