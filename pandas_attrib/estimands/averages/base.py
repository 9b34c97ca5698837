"""What the averaged effects share: one test, on differences of the form a - effect * b.

An estimand says what a and b are in each set, and how negative a difference could have been. The
estimate without bias is the weighted mean of a over that of b. This module adjusts both for
covariates, and chooses between Student's t and Gaffke's test (see `nulls.mean_of_sets`).
"""

import math
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import stdtrit

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages.outcomes import TARGETS, Averaged
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.case_control import count_events
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Note, Wording, bias_assumption
from pandas_attrib.inference.hypotheses import Search
from pandas_attrib.inference.mean_search import MeanSearch
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.mean_of_sets import MeanOfSetsNull, SetDifferences, flaw_in_terms
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.scores.set_differences import Adjustment, FullMatch
from pandas_attrib.study.records import Study

# Up to this many sets, the search also looks for values beyond a limit that are not rejected. That
# takes one extreme set, which matters less as sets are added; the number is a judgement.
_SMALL_STUDY = 1000
# Student's t is checked at both limits of the usual 95% interval, so that a p-value does not depend
# on alpha or on the alternative.
_LEVEL_CHECKED = 0.025
# It also fails if one person, had they been treated, would add this share to the variance. At that
# share, such a person among four controls raises a 5% error rate to about 5.5%, by a normal
# calculation. Under bias, the test in such sets is conservative enough without this check.
_OUTLIER_SHARE = 1 / 3
# A small sample may lack a skewed outcome's largest values. The number is a judgement: the aim for
# error rates, at most 1.25 times the level, applies from this many sets on.
_FEWEST_SETS = 50
# The summary points out a set with this many times the median weight, and this share of the total.
# Both are judgements, and change no number.
_HEAVY_SET, _HEAVY_SHARE = 10, 0.02


class AverageEstimand(Estimand):
    data: Study
    extremes, is_studentized = (-math.inf, math.inf), True
    # Whether `_responses` depend on the effect. If not, they are compared only once.
    _has_dose = False

    def __init__(self, outcomes: Averaged, settings: Settings) -> None:
        if settings.method == "exact":
            raise ValueError(
                'Averaged effects have only large-sample methods, and no method="exact". Use '
                'method="auto"; for exact confidence limits on a binary outcome, see effect with '
                "monotone=False."
            )
        study = self.data = outcomes.study
        self._outcomes, self._who = outcomes, TARGETS[outcomes.target]
        self.n_informative, self.is_bounded = outcomes.n_informative, outcomes.bound is not None
        self._may_keep_student = settings.method == "auto" and not self.is_bounded
        self._match = FullMatch(study.treated, study.sets, study.set_treated, study.set_sizes)
        self._flaw, self._rivals = cache(self._find_flaw), lru_cache(4)(self._find_rivals)
        self._rounding = 64 * study.precision * max(study.outcome.max(), -study.outcome.min())
        fit = self._adjustment = self._fit_covariates()
        fitted, inflation = (fit.fitted, fit.inflation) if fit else (0, 1.0)
        a, b = self._contrast()
        self.differences = SetDifferences(
            a, b, outcomes.weights, study.set_sizes, study.n_sets - 1 - fitted, inflation
        )
        self.varies = bool(np.ptp(a) > self._rounding or np.ptp(b) > 1e-12 * np.abs(b).max())
        shares = self.differences.shares
        self._means = float(shares @ a), float(shares @ b if isinstance(b, np.ndarray) else b)

    def _contrast(self) -> tuple[Floats, Floats | float]:
        """Each set's a and b."""
        return self._adjusted(self._match.differences(self.data.outcome)), 1.0

    def _responses(self, value: float) -> Floats:
        """Each person's outcome less the effect `value`, up to a constant for each group."""
        return self.data.outcome

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats | float:
        if (bound := self._outcomes.bound) is not None:
            return -bound - side * value
        # Without a bound: each difference with its sign turned, or its least rival.
        return np.minimum(-np.abs(signed), self._rivals(value * self._has_dose, side))

    @property
    def n_events(self) -> int | None:
        events = self._outcomes.n_events
        return super().n_events if events is None else events

    @cached_property
    def search(self) -> Search:
        return MeanSearch(self._roots, self._is_small, starts_at_estimate=self._means[1] > 0)

    def null(self, value: float, gamma: float, side: int) -> Null:
        return MeanOfSetsNull(self, value, gamma, side)

    def keeps_student(self, gamma: float) -> bool:
        """Whether `gamma` is below the first bias at which Student's t fails its check.

        That bias is bracketed by doubling and then by bisection, only as far as this answer needs.
        Every call follows the same path, so the method changes at most once as gamma grows.
        """

        def is_sound(at: float) -> bool:
            return not (
                self._flaw(at, _LEVEL_CHECKED, GREATER) or self._flaw(at, _LEVEL_CHECKED, LESS)
            )

        if not (self._may_keep_student and self.varies and is_sound(1.0)):
            return False
        sound, unsound = 1.0, math.inf
        while sound < gamma < unsound and unsound > 1.001 * sound:
            at = min(2 * sound, (sound + unsound) / 2)
            sound, unsound = (at, unsound) if is_sound(at) else (sound, at)
        return gamma <= sound

    def chance_of_signs(self, signed: Floats, gamma: float, tail: float) -> float:
        is_positive, others = signed > self._rounding, self.differences.others
        # This upper bound spares a large study a pass over its people.
        if (1 + 1 / (gamma * others.max())) ** -np.count_nonzero(is_positive) <= tail:
            return tail
        alike = self._same_sign[is_positive]
        odds_against = (others[is_positive] + 1 - alike) / (gamma * alike)
        return max(tail, math.exp(-np.log1p(odds_against).sum()))

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        return [*self._outcomes.cautions, *self._method_cautions(settings, method)]

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes: list[str] = []
        shares = self.differences.shares
        if shares.max() > max(_HEAVY_SET * np.median(shares), _HEAVY_SHARE):
            said = (
                f"One set carries {shares.max():.0%} of the weight, which widens the confidence "
                "interval. Matching with max_controls= or max_treated= may give a narrower one."
            )
            notes.append(Note("heavy_set", said))
        if settings.method == "normal" and self.varies:
            said = (
                "Student's t is checked only at this result's gamma. Under more bias it can give "
                'p-values that are too small, and so too large a sensitivity value; method="auto" '
                "allows for that."
            )
            notes.append(Note("student", said))
        return notes

    def _method_cautions(self, settings: Settings, method: Method) -> list[str]:
        if not self.varies and (method is Method.NORMAL or not self.is_bounded):
            return [
                "Every set has the same difference between its groups, so there is no standard "
                "error. The confidence interval is the widest possible, and p = 1. Use "
                + ('method="auto".' if self.is_bounded else "additive.")
            ]
        gamma, level = settings.gamma, settings.one_sided(settings.alpha)
        flaw, advice = None, "Do not rely on a borderline result."
        if method is Method.NORMAL and (settings.method == "normal" or level < _LEVEL_CHECKED):
            flaws = (self._flaw(gamma, level, side) for side in settings.sides)
            flaw, advice = next(filter(None, flaws), None), 'Use method="saddlepoint".'
        elif not self.is_bounded and self.data.n_sets < _FEWEST_SETS:
            flaw = f"There are only {self.data.n_sets} sets"
        said = (
            f"{flaw}, so this large-sample method may give p-values that are too small and a "
            f"confidence interval that is too narrow. {advice}"
        )
        return [said] if flaw else []

    def _find_flaw(self, gamma: float, level: float, side: int) -> str | None:
        """What is wrong with Student's t at its own confidence limit, if anything."""
        differences = self.differences

        def terms(signed: float) -> Floats:
            return differences.terms(differences.signed(side * signed, side), gamma)

        critical, roots = -float(stdtrit(differences.freedom, level)), self._roots.for_side(side)
        # The check changes slowly with the limit, so a hundredth of a set's deviation is enough.
        spread = roots.step / 2 * math.sqrt(self.data.n_sets)
        limit = replace(roots, step=spread / 2, tolerance=spread / 100).first_root(
            lambda signed: differences.moments_of(terms(signed)).deviate - critical
        )
        limit = limit if math.isfinite(limit) else 0.0
        at_limit, value = terms(limit), side * limit * self._has_dose
        flaw = flaw_in_terms(at_limit, level)
        if flaw or gamma > 1 or self.is_bounded or differences.others.max() == 1:
            return flaw
        # An outlier among several controls is diluted, so the terms do not show it. No rival
        # exceeds the range of the responses, which spares a large study the search for one.
        large = math.sqrt(_OUTLIER_SHARE * len(at_limit) * at_limit.var())
        if differences.shares.max() * np.ptp(self._responses(value)) <= large:
            return None
        is_extreme = (differences.shares * self._rivals(value, side)).min() < -large
        return "One person's outcome is extreme" if is_extreme else None

    @property
    def _is_small(self) -> bool:
        return self.data.n_sets <= _SMALL_STUDY

    @cached_property
    def _roots(self) -> RootSearch:
        """A search from the estimate, in steps of twice its standard error."""
        differences, (a, b) = self.differences, self._means
        start, unit = (a / b, b) if b > 0 else (0.0, float(np.ptp(differences.denominators)) or 1.0)
        scale = float(np.ptp(differences.signed(start, GREATER)) or 1.0) / unit
        error = math.sqrt(differences.moments(start, 1.0, GREATER).variance) / unit
        if not self.varies or scale * unit <= self._rounding or not error:
            error = scale = max(abs(start), self._outcomes.bound or 0.0) or 1.0
        return RootSearch(start, 2 * error, 1e-10 * error, 1e8 * scale)

    def _fit_covariates(self) -> Adjustment | None:
        if (study := self.data).covariates is None:
            return None
        adjustment = Adjustment(self._match, study.covariates, self._outcomes.weights)
        if not adjustment.is_identified:
            raise DataError(
                f"The covariates determine the treatment {study.source.treatment!r} within "
                f"sets, or are too many for {study.n_sets:,} sets. Leave some out."
            )
        return adjustment

    def _adjusted(self, by_set: Floats) -> Floats:
        return self._adjustment.of_sets(by_set) if self._adjustment else by_set

    def _find_rivals(self, value: float, side: int) -> Floats:
        values = side * self._responses(value)
        fit = self._adjustment
        return self._match.least_rival(fit.of_people(values) if fit else values)

    @cached_property
    def _same_sign(self) -> Floats:
        return self._match.count_same_sign(self.data.outcome, self._rounding)

    def _wording(
        self, *facts: tuple[str, str], assumptions: tuple[str, ...] = (), **own: Any
    ) -> Wording:
        """The wording that these estimands share, with an estimand's own."""
        study, outcomes, freedom = self.data, self._outcomes, self.differences.freedom
        facts = (("Average over", self._who), *outcomes.facts, *facts)
        if study.source.covariates:
            facts += (("Adjusted for", study.source.covariates),)
        if not self.is_bounded:
            assumptions += ("No outcomes or effects far larger than those seen have been missed.",)
        degrees = "1 degree" if freedom == 1 else f"{freedom:,} degrees"
        shared: dict[str, Any] = {
            "outcomes": ("the event", "avoiding the event") if outcomes.bound else Wording.outcomes,
            "no_effect": "no average effect",
        }
        return Wording(
            assumptions=(
                bias_assumption(study.n_sets),
                *outcomes.assumptions,
                *assumptions,
                NO_INTERFERENCE,
            ),
            facts=facts,
            methods={
                Method.NORMAL: f"large-sample: Student's t, {degrees} of freedom",
                Method.SADDLEPOINT: "saddlepoint: approximate, by Gaffke's test",
            },
            uninformative=f"No set is informative: the people in a set never differ in "
            f"{outcomes.name}. The data hold no evidence of an effect.",
            **shared | own,
        )

    def _group_facts(self, label: str) -> list[tuple[str, str]]:
        """The two weighted means that the estimate compares, before any adjustment."""
        study, weights, facts = self.data, self._outcomes.weights, []
        counts = study.set_treated, study.set_sizes - study.set_treated
        is_weighted, is_risk = any(np.ptp(weights / x) for x in counts), self._outcomes.is_risk
        if is_risk and self._outcomes.n_events is None:
            tables = group_facts(count_events(study, study.outcome == 1))
            facts = [(name, text.partition(";")[0]) for name, text in tables]
            if not is_weighted:
                return facts
        means = [self.differences.shares @ x for x in self._match.means(study.outcome)]
        error = np.std(self._match.differences(study.outcome)) / math.sqrt(study.n_sets)
        decimals = max(2 - math.floor(math.log10(4 * error if error > self._rounding else 1)), 0)
        shown = [
            f"{x:z.{max(decimals - 3, 1)}%}" if is_risk else f"{x:z,.{decimals}f}" for x in means
        ]
        label += ", weighted" * is_weighted + ", unadjusted" * bool(study.source.covariates)
        return [*facts, (label, f"{shown[0]} (treated), {shown[1]} (controls)")]
