"""Stored people, ready to be compared: loading them, and scoring a probe against them.

A template has reference samples, which are known to be genuine: the enrolment, and the near misses
that the password vouched for. It also has the samples of accepted attempts, any of which may have
been a lucky impostor's. So their influence has a drift bound. They help only a probe that is close
to the reference samples anyway, and they can take only a little off its score against those.
"""

import json
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ecgbio.dsp import Floats, Mask
from ecgbio.dsp.arrays import subsample
from ecgbio.lock.blocking import Count
from ecgbio.lock.margin import Margin
from ecgbio.lock.methods import Method, UnavailableMethodError, stored_method, weights_of
from ecgbio.lock.records import Learnt, Template, load_counts
from ecgbio.lock.store import Transaction
from ecgbio.stages.verifiers.base import MOST_PAIRED, Verifier, far_per_person
from ecgbio.stages.verifiers.explanation import Explanation

# The drift bound is given in FARs, which mean the same for any verifier's scores.
# They and the limits in learning.py are judgement, partly on Heartprint's session 3R.
CLOSE_FAR = 0.1  # A probe is close to the reference samples if they accept it at this FAR.
LOSS_FARS = 0.01, 0.016  # A score can fall by the difference between these two FARs' thresholds.


@dataclass(frozen=True, eq=False)
class Profile:
    """One person's method and features, with one entry per recording or adaptive sample."""

    name: str
    enrolment: str
    method: Method
    chest: bool
    refuse_replays: bool
    learning: bool
    count: Count  # of failed attempts by ECG, when it was loaded
    enrolled: list[Floats]
    vouched: list[Floats]
    accepted: list[Floats]

    @property
    def references(self) -> list[Floats]:
        return self.enrolled + self.vouched


def load_profile(rows: Transaction, name: str, methods: dict[str, Method]) -> Profile:
    """Load one person, with features from today's weights. ``methods`` is the caller's cache."""
    template = Template.load(rows, name)
    counts = load_counts(rows, name, template.enrolment)
    learnt = Learnt.load(rows, name, template.enrolment)
    # One relative path to weights can mean another file for each person, and so another method.
    key = json.dumps([template.recipe, template.fingerprint], sort_keys=True)
    if key not in methods:
        made = stored_method(name, template, rows.path.parent)
        methods[key] = next((one for one in methods.values() if one.recipe == made.recipe), made)
    method, enrolled = methods[key], template.features
    same_weights = template.fingerprint == method.fingerprint
    if template.beats and method.is_outdated(template.fingerprint, enrolled[0]):
        enrolled = method.extract(template.beats, template.chest)
    elif not same_weights:
        raise UnavailableMethodError(
            f"the extractor has changed since {name!r} was enrolled, and the template has "
            "no beats to extract from: enrol again"
        )
    samples = method.refreshed(learnt, template.chest).samples
    profile = Profile(
        name,
        template.enrolment,
        method,
        template.chest,
        template.refuse_replays,
        learnt.learning,
        counts.ecg,
        enrolled,
        vouched=[sample.features for sample in samples if sample.vouched],
        accepted=[sample.features for sample in samples if not sample.vouched],
    )
    # New features are stored, since they took time to make. A relative path is stored as an
    # absolute one, but only once it has led to the very file of the enrolment.
    weights = None if template.recipe == method.recipe else weights_of(template.recipe)
    is_relative = weights is not None and not weights.is_absolute()
    if same_weights if is_relative else enrolled is not template.features:
        rows.deferred.append(partial(_store_again, profile))
    return profile


def _store_again(profile: Profile, rows: Transaction) -> None:
    template, method = Template.load(rows, profile.name), profile.method
    if template.enrolment == profile.enrolment:
        fresh = replace(template, recipe=method.recipe, fingerprint=method.fingerprint)
        replace(fresh, features=profile.enrolled).save(rows, profile.name)


class Scorer:
    """A fitted verifier for people who share a method and a calibration, with the drift bound.

    Its people are in the order of their names. Threads can share it.
    """

    def __init__(
        self, profiles: Sequence[Profile], site: Any, margin: Margin | None = None
    ) -> None:
        self.profiles = sorted(profiles, key=lambda profile: profile.name)
        self.places = {profile.name: place for place, profile in enumerate(self.profiles)}
        self.method = profiles[0].method
        self._site, self.margin = site, margin
        # A margin was found on scores without a site, so it is applied to those.
        self._unsited = Scorer(profiles, None, margin) if margin and site is not None else None
        self._people = {one.name: one.references + one.accepted for one in self.profiles}
        self._verifier = self._references = self._refitted = self.fit(self._people)
        bounded = {one.name: one.references for one in self.profiles if one.accepted}
        self._bounded = [self.places[name] for name in bounded]
        if bounded:
            self._references = self.fit(bounded)

    def fit(self, people: dict[str, list[Floats]], **params: Any) -> Verifier:
        """Give a verifier of this method and site for any features."""
        verifier = self.method.fit(people, **params)
        if self.method.takes_site:
            verifier.use_site(self._site)
        return verifier

    def scores(self, probes: list[Floats]) -> Floats:
        """Give the scores of each probe's features, in the shape (probes, people)."""
        scores = self._verifier.match_scores(probes)
        if self._bounded:
            assert self.method.far is not None
            threshold = partial(thresholds_at, self._references)
            full, reference = scores[:, self._bounded], self._references.match_scores(probes)
            is_close = reference >= self._raised(self._references, CLOSE_FAR)
            # Learnt samples can move a person's own threshold. The reference score moves with it,
            # so that a lower threshold is no way around the bound.
            far = self.method.far
            moved = thresholds_at(self._verifier, far)[self._bounded] - threshold(far)
            reference = reference + moved
            most_loss = threshold(LOSS_FARS[0]) - threshold(LOSS_FARS[1])
            scores[:, self._bounded] = np.where(
                is_close, np.maximum(full, reference - most_loss), np.minimum(full, reference)
            )
        return scores

    def thresholds(self, far: float) -> Floats:
        """Give each person's lowest accepted score at any FAR. The method must know them."""
        return self._raised(self._verifier, far)

    def verify(self, features: Floats, far: float | None) -> Explanation:
        """Decide on a claim to be the scorer's only person."""
        verifier = self._at(far)
        explanation = verifier.explain([features], self.profiles[0].name)
        if self._bounded:
            scores = self.scores([features])
            accepted = bool(verifier.accepts(scores)[0, 0])
            score, parts = float(scores[0, 0]), explanation.parts
            if parts and score < explanation.score:
                parts = parts | {"drift bound": score - explanation.score}
            explanation = replace(explanation, accepted=accepted, score=score, parts=parts)
        if self.margin is None:
            return explanation
        [floor] = self._floors(features, np.array([explanation.score]), far).tolist()
        accepted = explanation.accepted and explanation.score >= floor
        return replace(explanation, accepted=accepted, threshold=max(explanation.threshold, floor))

    def search(self, features: Floats, far: float | None) -> tuple[Floats, Floats, Mask]:
        """Give everybody's score, threshold and decision, where ``far`` holds for all together."""
        scores, verifier = self.scores([features])[0], self._at(far)
        thresholds = _for_everybody(verifier, verifier.search_thresholds())
        accepted = verifier.accepts(scores[None], search=True)[0]
        if self.margin is None:
            return scores, thresholds, accepted
        floors = self._floors(features, scores, far)
        return scores, np.maximum(thresholds, floors), accepted & (scores >= floors)

    def references_accept(self, features: Floats, far: float) -> bool:
        """Whether the only person's reference samples would accept a probe by themselves."""
        if self._unsited and not self._unsited.references_accept(features, far):
            return False
        score = self._references.match_scores([features])[0, 0]
        return bool(score >= self._raised(self._references, far)[0])

    def _raised(self, verifier: Verifier, far: float) -> Floats:
        """The thresholds with the margin, unless that is left to the scorer without the site."""
        if self.margin is None or self._unsited:
            return thresholds_at(verifier, far)
        return self.margin.thresholds(partial(thresholds_at, verifier), far)

    def _floors(self, features: Floats, scores: Floats, far: float | None) -> Floats:
        """The lowest scores that the margin allows, where ``far`` holds for all people together."""
        far = far or self.method.far
        assert far is not None
        each = far_per_person(far, len(self.profiles))
        if self._unsited is None:
            return self.thresholds(each)
        lost_to_site: Floats = self._unsited.scores([features])[0] - scores
        return self._unsited.thresholds(each) - lost_to_site

    def _at(self, far: float | None) -> Verifier:
        """The verifier at a FAR; with None, as it was enrolled."""
        if far is None or far == getattr(self._verifier, "far", None):
            return self._verifier
        if self.method.knows_far:  # Its thresholds follow ``far`` without another fit.
            verifier = copy(self._verifier)
            verifier.far = far
            return verifier
        # Another verifier may have built ``far`` into its templates, so it is fitted again.
        if (verifier := self._refitted).far != far:
            self._refitted = verifier = self.fit(self._people, far=far)
        return verifier


def best_score(people: Sequence[Profile]) -> float:
    """Give what an enrolled recording scores against itself, for people of one method."""
    own = {one.name: one.enrolled[0] for one in people[subsample(len(people), MOST_PAIRED)]}
    verifier = people[0].method.fit({name: [rows] for name, rows in own.items()})
    return float(np.nanmedian(verifier.match_scores([own[n] for n in sorted(own)]).diagonal()))


def thresholds_at(verifier: Verifier, far: float) -> Floats:
    """Give a threshold for each of a verifier's columns."""
    return _for_everybody(verifier, verifier.thresholds_at(far))


def _for_everybody(verifier: Verifier, thresholds: float | Floats) -> Floats:
    """Give one threshold per person, with NaN for those whom the verifier could not enrol."""
    everybody = np.full(len(verifier.classes_), np.nan)
    has_template = np.ones(len(everybody), dtype=bool)
    has_template[np.searchsorted(verifier.classes_, verifier.failed_to_enrol_)] = False
    everybody[has_template] = thresholds
    return everybody
