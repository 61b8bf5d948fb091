"""Why one attempt was accepted or rejected."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Check:
    """One test of an attempt.

    Parameters
    ----------
    name : str
    value : float
        What the probe showed, in the feature's own unit; NaN if it is absent.
    low, high : float
        The accepted range, in the same unit.
    passed : bool
    """

    name: str
    value: float
    low: float
    high: float
    passed: bool

    @property
    def margin(self) -> float:
        """Distance to the nearer bound: positive inside the range, negative outside."""
        return min(self.value - self.low, self.high - self.value)

    def __str__(self) -> str:
        if math.isnan(self.margin):
            return f"{self.name:<6} fail  not found"
        verdict = f"{'pass' if self.passed else 'fail'}  {self.value:7.4f}"
        side = "inside" if self.passed else "outside"
        return (
            f"{self.name:<6} {verdict}  accepts {self.low:.4f} to {self.high:.4f}"
            f"  {abs(self.margin):.4f} {side}"
        )


@dataclass(frozen=True)
class Explanation:
    """The outcome of one attempt, and why. ``str`` gives a table; it is true if accepted.

    Parameters
    ----------
    claimed : object
        The person whom the probe was compared with.
    accepted : bool
    score, threshold : float
        The score must reach the threshold for an acceptance. NaN where there is no score.
    reason : str or None
        Why there is no score, such as the reason that the probe is unusable.
    tests : tuple of Check
        The single tests, for a verifier that has them.
    stopped_at : str or None
        The first level of a hierarchy that failed.
    parts : dict of str to float
        Named terms that add up to the score, for a verifier that has them.
    """

    claimed: object
    accepted: bool
    score: float = math.nan
    threshold: float = math.nan
    reason: str | None = None
    tests: tuple[Check, ...] = ()
    stopped_at: str | None = None
    parts: dict[str, float] = field(default_factory=dict, hash=False)

    def __bool__(self) -> bool:
        # Without this, `if explain(...)` would let everybody in.
        return self.accepted

    def __str__(self) -> str:
        grounds = self.reason or f"score {self.score:.3f}, threshold {self.threshold:.3f}"
        if self.stopped_at:
            grounds += f"; stopped at {self.stopped_at}"
        verdict = f"{'accepted' if self.accepted else 'rejected'} as {self.claimed}: {grounds}"
        parts = ", ".join(f"{name} {value:+z.3f}" for name, value in self.parts.items())
        return "\n  ".join([verdict, *filter(None, [parts]), *map(str, self.tests)])
