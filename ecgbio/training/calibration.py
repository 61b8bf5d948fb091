"""Calibrates a trained network: its cohort, and the threshold for each FAR.

The cohort maps where people's vectors lie thick, so that scores can allow for ordinary heartbeats.
It holds the centres of groups of people, and nobody's own vector. The thresholds come from the
impostor scores of validation people, whom the network has not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from ecgbio.dsp import Floats, Indices, Mask, Singles
from ecgbio.dsp.encoder import Cohort, Network, embed, log_density
from ecgbio.stages.embedding import as_rows
from ecgbio.stages.verifiers.score import Embeddings, score
from ecgbio.stages.weights import Weights
from ecgbio.training.data import WINDOW, WINDOW_STEP, Person
from ecgbio.training.pairs import PairMaker, Pool

# The cohort's numbers were chosen on the same people as those in pairs.py.
MOST_VECTORS, VECTORS_PER_PERSON = 16_000, 50
USUAL_GROUP, SMALLEST_GROUP = 30, 8  # vectors; a smaller group could be one person's
LARGE_SET = 1000  # people; a smaller set is filled up with people made from its parts
SHARPNESS = 15.0  # of a group's kernel, which halves when the cosine falls by 0.05
GAIN = 0.07  # the cohort term for each unit of log density
# With this gain, the rarest beats on the chest keep about half of the placement term, which is what
# chest leads need where no sensor filters them.
CHEST_GAIN, CHEST_GROUPS = 0.25, 260
RAREST = 0.05  # the quantile of the density below which being rarer gains nothing more
ROUNDS = 10  # of k-means

SIMULATED_SHARE = 0.06  # the simulator's people's weight in the cohort, where the real ones have 1

PROBES_PER_PERSON = 8  # at most, spread over their windows
OVERLAPPING = int(np.ceil(WINDOW / WINDOW_STEP)) - 1  # windows after one that share its samples

FARS = np.array(
    [0.9, 0.7, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5]
)
FEWEST_FARS = 5  # calibrated however few the people, since a tail is extrapolated from them
STRICT_FAR = 0.02  # the penalty for shape alone is fitted at this FAR and below, where users work
# A FAR is estimated from the pairs of people who pass at it. With the first count of such pairs it
# is calibrated at all, and with the second a data set has its full weight in it.
FEWEST_PASSING, ENOUGH_PASSING = 3, 10
# Young people with normal ECGs pass for each other about this many times as often as a mix of all
# ages, and a lock's users are often such people.
YOUNG_FACTOR = 1.25
LEAST_RISE, HIGHEST = 1e-4, 0.999  # of a threshold


def make_cohort(network: Network, maker: PairMaker) -> Cohort:
    """Group the vectors of the maker's people.

    The sets count alike, however large. Otherwise the people of a small set would pass for rare,
    and impostors on their device would get in too often. A small set is filled up with made-up
    people, who lie where that device's next users will.
    """
    total = min(MOST_VECTORS, VECTORS_PER_PERSON * sum(len(pool.days) for pool in maker.pools))
    shapes = [_shapes(pool, total // len(maker.pools), maker) for pool in maker.pools]
    return _cohort_of(shapes, network, GAIN, maker.random)


def make_chest_cohort(network: Network, maker: PairMaker) -> Cohort | None:
    """Group the vectors of the people at other placements, if the maker has any."""
    if not maker.placements:
        return None
    shapes = [maker.on_the_chest(USUAL_GROUP) for _ in range(CHEST_GROUPS)]
    return _cohort_of(shapes, network, CHEST_GAIN, maker.random)


def with_simulated_people(cohort: Cohort, network: Network, shapes: Floats) -> Cohort:
    """Add the simulator's people, who resemble each other and hardly anybody real.

    Outside the cohort they would all pass for rare, and open each other's locks in demos and tests.
    """
    means, sizes = _groups(embed(network, shapes), len(shapes) // USUAL_GROUP, 0)
    return cohort._replace(
        centres=np.vstack([cohort.centres, SHARPNESS * means]),
        shares=np.append(cohort.shares, SIMULATED_SHARE * sizes / sizes.sum()),
    )


def _cohort_of(
    shapes: list[Singles], network: Network, gain: float, random: np.random.Generator
) -> Cohort:
    vectors = embed(network, np.concatenate(shapes, dtype=np.float64))
    means, sizes = _groups(vectors, len(vectors) // USUAL_GROUP, int(random.integers(2**31)))
    centres = (SHARPNESS * means).astype(np.float32).astype(np.float64)  # packs to half the size
    shares = sizes / sizes.sum()
    floor, usual = np.quantile(log_density(centres, shares, vectors), [RAREST, 0.5])
    return Cohort(centres, shares, floor, usual, np.array(gain))


def _shapes(pool: Pool, n: int, maker: PairMaker) -> Singles:
    if len(pool.days) >= LARGE_SET:
        return pool.draw_shapes(n, maker.random)
    return maker.recombined(pool, n)


def _groups(vectors: Floats, count: int, seed: int) -> tuple[Floats, Indices]:
    """The mean and the size of each group that k-means finds, but for the smallest."""
    groups = KMeans(count, init="random", n_init=1, max_iter=ROUNDS, random_state=seed)
    with threadpool_limits(1):  # the same sums on every run
        sizes = np.bincount(groups.fit_predict(vectors), minlength=count)
    return groups.cluster_centers_[sizes >= SMALLEST_GROUP], sizes[sizes >= SMALLEST_GROUP]


@dataclass(frozen=True, eq=False)
class Attempts:
    """The scores of validation people: each probe against each person's first session."""

    scores: Floats  # shape (probes, people)
    shape_only: Floats  # the same without the penalty for size
    owner: Indices  # of each probe
    is_genuine: Mask  # whether a probe counts as a genuine attempt: it isn't in the template
    across_days: bool

    @property
    def people(self) -> int:
        return int(self.scores.shape[1])

    @property
    def pairs(self) -> int:
        return self.people * (self.people - 1) // 2

    def impostor(self) -> tuple[Floats, Floats, Floats]:
        """The impostor scores, those by shape alone, and weights that make people count alike."""
        is_impostor = self.owner[:, None] != np.arange(self.people)
        weights = np.repeat(1 / np.bincount(self.owner)[self.owner], self.people - 1)
        return self.scores[is_impostor], self.shape_only[is_impostor], weights

    def genuine(self) -> tuple[Floats, Indices]:
        """The genuine scores, and whose each is."""
        fair = np.flatnonzero(self.is_genuine)
        return self.scores[fair, self.owner[fair]], self.owner[fair]


def validate(weights: Weights, people: Sequence[Person]) -> Attempts:
    """Enrol each on their first session, and probe the later ones.

    If nobody has a later session, the first is cut in two.
    """
    across_days = any(len(person.sessions) > 1 for person in people)
    sides = [_sides(weights, person, across_days) for person in people]
    counts = np.array([len(enrolled) for enrolled, _, _ in sides])
    rows = np.concatenate([enrolled for enrolled, _, _ in sides])
    templates = Embeddings.of(rows, weights, np.cumsum(counts) - counts)
    probes = Embeddings.of(np.concatenate([probed for _, probed, _ in sides]), weights)
    owner = np.repeat(np.arange(len(people)), [len(probed) for _, probed, _ in sides])

    scores = score(probes, templates, weights)
    sizeless = probes._replace(log_sizes=np.nan * probes.log_sizes)
    shape_only = score(sizeless, templates, replace(weights, shape_only_penalty=0))
    is_genuine = np.array([fair for *_, fair in sides])[owner]
    return Attempts(scores, shape_only, owner, is_genuine, across_days)


def _sides(weights: Weights, person: Person, across_days: bool) -> tuple[Floats, Floats, bool]:
    """The rows to enrol on and to probe, and whether they differ."""
    first, *later = (as_rows(weights, one.shapes, one.log_sizes) for one in person.sessions)
    enrolled, probed = first, np.concatenate(later) if later else first[:0]
    if not across_days:
        half = max(1, (len(first) - OVERLAPPING) // 2)
        enrolled, probed = first[:half], first[half + OVERLAPPING :]
    # Somebody without a genuine attempt still serves as an impostor against everybody else.
    is_genuine = len(probed) > 0
    probed = probed if is_genuine else first
    some = np.linspace(0, len(probed) - 1, min(len(probed), PROBES_PER_PERSON)).astype(np.intp)
    return enrolled, probed[some], is_genuine


def calibrated(
    weights: Weights, sets: Sequence[Sequence[Attempts]], own_users: bool = False
) -> Weights:
    """Give the weights with thresholds from each set's attempts, for the FARs that those can show.

    The sets count alike, however large, since each is another device. A rate from few pairs is
    uncertain, so it is aimed one standard error low. It is lower again by ``YOUNG_FACTOR``, unless
    the people are the sensor's ``own_users``.
    """
    pairs = np.array([sum(attempts.pairs for attempts in folds) for folds in sets])
    fars = FARS[: max(FEWEST_FARS, np.sum(FARS * pairs.sum() >= FEWEST_PASSING))]
    impostors = [np.hstack([attempts.impostor() for attempts in folds]) for folds in sets]
    of_set = np.repeat(np.arange(len(sets)), [table.shape[1] for table in impostors])
    shares = np.concatenate([table[2] / table[2].sum() for table in impostors])
    set_weights = np.minimum(fars[:, None] * pairs / ENOUGH_PASSING, 1)
    margin = (1 + 1 / np.sqrt(fars * pairs.sum())) * (1 if own_users else YOUNG_FACTOR)
    odds = fars / (1 - fars) / margin
    aims = odds / (1 + odds)
    with_size, shape_only = (
        _thresholds(scores, shares, of_set, set_weights, aims)
        for scores in np.hstack(impostors)[:2]
    )
    strict = fars <= max(STRICT_FAR, fars[-1])
    penalty = max(0.0, float(np.mean((np.arctanh(shape_only) - np.arctanh(with_size))[strict])))
    return replace(weights, fars=fars, thresholds=with_size, shape_only_penalty=penalty)


def no_looser_than(weights: Weights, init: Weights) -> Weights:
    """Past what few people can show, follow the tail of the weights that were fine-tuned.

    That tail rests on many more impostors, and serves as a floor at every FAR too.
    """
    fars = FARS[FARS >= min(init.fars[-1], weights.fars[-1])]
    old, new = (np.array([w.threshold(far) for far in fars]) for w in (init, weights))
    last = len(weights.fars) - 1
    new[last:] = np.tanh(np.arctanh(old[last:]) + np.arctanh(new[last]) - np.arctanh(old[last]))
    return replace(weights, fars=fars, thresholds=np.maximum(old, new))


def _thresholds(
    scores: Floats, shares: Floats, of_set: Indices, set_weights: Floats, aims: Floats
) -> Floats:
    """For each FAR aimed at, find the score that this weighted share of the impostors reaches."""
    order = np.argsort(-scores)
    scores, shares, of_set = scores[order], shares[order], of_set[order]
    found = [
        scores[np.searchsorted(np.cumsum(shares * weight[of_set]), aim * weight.sum())]
        for weight, aim in zip(set_weights, aims, strict=True)
    ]
    # Thresholds must rise as the FAR falls, and be cosines for Weights.threshold.
    rising = np.maximum.accumulate(found) + LEAST_RISE * np.arange(len(found))
    return np.asarray(rising.clip(-HIGHEST, HIGHEST))
