"""The average of effects that may vary (Fogarty 2020, JASA 115; 2023, Biometrics 79)."""

import math
from functools import cache, cached_property

import numpy as np

from pandas_attrib import options
from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import Method, Null
from pandas_attrib.nulls.student import SetDifferences, StudentNull, flaw_in_terms
from pandas_attrib.scores.set_differences import adjusted, set_differences
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import Study

_TARGETS = {"treated": "the treated", "controls": "the controls", "all": "everyone"}
# Up to this many sets, the search also looks for plausible values beyond its first crossing.
_SMALL_STUDY = 1000


def build(study: Study, settings: Settings, *, target: str) -> "AverageEffect":
    target = options.one_of("target", target, _TARGETS)
    if settings.method not in ("auto", "normal"):
        raise ValueError(
            f'average_effect has no method="{settings.method}": it is a large-sample method, by '
            'Student\'s t. Use method="auto"; for exact limits on a binary outcome, see effect '
            "with monotone=False."
        )
    source, study = study.source, require_comparable(study)
    treated, controls = study.set_treated, study.set_sizes - study.set_treated
    if several := np.count_nonzero((treated > 1) & (controls > 1)):
        where = f"{several:,} of the sets in {source.sets!r} have"
        raise DataError(
            f"average_effect needs sets with one treated person or one control, but "
            f"{where if source.sets else 'unmatched data have'} several of both. Form such sets "
            'with match(kind="full"), or use odds_ratio or additive, which take strata.'
        )
    if study.n_sets < 2:
        raise DataError(
            "average_effect finds its standard error from the differences between sets, and only "
            f"one set has both values of {source.treatment!r}. Name the sets, or use additive."
        )
    if not 1e-50 < (np.ptp(study.outcome) or 1) < 1e50:
        raise DataError(
            f"{source.outcome!r} is too large or too small to square. Change its units."
        )
    weights = {"treated": treated, "controls": controls, "all": study.set_sizes}[target]
    return AverageEffect(study, target, weights.astype(float))


class AverageEffect(Estimand):
    data: Study

    def __init__(self, study: Study, target: str, weights: Floats) -> None:
        self.data, self._target, self._weights = study, target, weights
        self.n_informative = study.count_informative()
        self._is_binary = bool(((study.outcome == 0) | (study.outcome == 1)).all())
        self.extremes = (-1.0, 1.0) if self._is_binary else (-math.inf, math.inf)
        self._differences = self._find_differences()
        self._spread = float(np.ptp(self._differences.values))
        self._varies = self._spread > 64 * study.precision * np.abs(study.outcome).max()
        self._limit = cache(self._find_limit)

    @cached_property
    def wording(self) -> Wording:
        study, who = self.data, _TARGETS[self._target]
        outcome = study.source.describe_outcome()
        quantity = f"risk of {outcome}" if self._is_binary else f"mean of {outcome}"
        facts = [("Average over", who), *self._group_facts()]
        if study.source.covariates:
            facts.append(("Adjusted for", study.source.covariates))
        freedom = self._differences.freedom
        degrees = "1 degree" if freedom == 1 else f"{freedom:,} degrees"
        return Wording(
            title="Average effect: " + ("risk" if self._is_binary else "mean") + " difference",
            quantity=f"Difference in the {quantity}",
            claim=f"the treatment changes the {quantity} among {who} in these sets by {{amount}}",
            assumptions=(
                bias_assumption(study.n_sets),
                "There are many sets, and no few of them have outcomes or effects that dominate.",
                NO_INTERFERENCE,
            ),
            facts=tuple(facts),
            outcomes=("the event", "avoiding the event") if self._is_binary else Wording.outcomes,
            methods={Method.NORMAL: f"large-sample: Student's t, {degrees} of freedom"},
            uninformative=f"{outcome} does not vary within any set, so there is no standard "
            "error. The limits are the widest possible, and p = 1.",
            no_effect="no average effect",
        )

    @cached_property
    def search(self) -> RealNumbers:
        differences, scale = self._differences, self._spread or 1.0
        error = math.sqrt(differences.moments(differences.mean, 1.0, 1).variance) or scale
        return RealNumbers(RootSearch(differences.mean, 2 * error, 1e-10 * error, 1e8 * scale))

    def null(self, value: float, gamma: float, side: int) -> Null:
        return StudentNull(self._differences, value, gamma, side, self._varies)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        return self._possible(self._limit(gamma, alpha, side))

    def estimate(self, gamma: float, side: int) -> float:
        is_mean = gamma == 1 or not self._varies
        return self._possible(self._differences.mean if is_mean else super().estimate(gamma, side))

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        other = "effect with monotone=False, or odds_ratio" if self._is_binary else "additive"
        if not self._varies:
            return [
                "Every set has the same difference between its groups, so there is no standard "
                f"error. The limits are the widest possible, and p = 1. Use {other}."
            ]
        gamma, level = settings.gamma, settings.one_sided(settings.alpha)
        for side in settings.sides:
            limit = self._limit(gamma, level, side)
            if math.isfinite(limit) and (flaw := self._flaw(limit, gamma, level, side)):
                return [
                    f"{flaw}, so this large-sample method may give p-values that are too small "
                    f"and limits that are too narrow. Do not rely on a borderline result, and "
                    f"compare {other}."
                ]
        return []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        inference, level = Inference(self, settings), settings.one_sided(settings.alpha)
        gamma, side = inference.sensitivity_value, inference.stronger_side(0, 1.0)
        if 1 < gamma < math.inf and (flaw := self._flaw(0, gamma, level, side)):
            return [f"The sensitivity value may be too large. At that gamma, {flaw.lower()}."]
        return []

    def _flaw(self, tau: float, gamma: float, level: float, side: int) -> str | None:
        return flaw_in_terms(self._differences.terms(tau, gamma, side), level)

    def _find_limit(self, gamma: float, alpha: float, side: int) -> float:
        differences = self._differences
        if not self._varies or not rejects(differences.least_pvalue(gamma), alpha):
            return -side * math.inf

        def evidence(signed: float) -> float:
            return side * differences.moments(side * signed, gamma, side).deviate - critical

        critical, roots = differences.critical_value(alpha), self.search.roots.for_side(side)
        found = roots.first_root(evidence)
        if self.data.n_sets <= _SMALL_STUDY:
            found = roots.earliest_root(evidence, found)
        return side * found + 0.0

    def _possible(self, effect: float) -> float:
        return min(max(effect, self.extremes[0]), self.extremes[1])

    def _find_differences(self) -> SetDifferences:
        study, weights = self.data, self._weights
        design = study.treated, study.sets, study.set_treated, study.set_sizes
        values, fitted, inflation = set_differences(study.outcome, *design), 0, 1.0
        if study.covariates is not None:
            columns = zip(study.covariates.T, np.ptp(study.covariates, axis=0), strict=True)
            gaps = [set_differences(column / span, *design) for column, span in columns if span]
            if (fit := adjusted(values, np.reshape(gaps, (-1, len(values))).T, weights)) is None:
                raise DataError(
                    f"The covariates determine the treatment {study.source.treatment!r} within "
                    f"sets, or are too many for {study.n_sets:,} sets. Leave some out."
                )
            values, fitted, inflation = fit
        freedom = study.n_sets - 1 - fitted
        return SetDifferences(values, weights, study.set_sizes, freedom, inflation)

    def _group_facts(self) -> list[tuple[str, str]]:
        """The two means that the estimate compares, before any adjustment."""
        study = self.data
        treated_sums, sums = (
            np.bincount(study.sets, study.outcome * who) for who in (study.treated, 1)
        )
        counts = study.set_treated, study.set_sizes - study.set_treated
        means = [
            np.average(total / count, weights=self._weights)
            for total, count in zip((treated_sums, sums - treated_sums), counts, strict=True)
        ]
        is_weighted = any(np.ptp(self._weights / count) for count in counts)
        facts = []
        if self._is_binary:
            events = sums.astype(np.int64), treated_sums.astype(np.int64)
            kinds = Kinds.of_sets(study.set_sizes, study.set_treated, *events)
            facts = [(label, text.partition(";")[0]) for label, text in group_facts(kinds)]
            if not is_weighted:
                return facts
        decimals = max(2 - math.floor(math.log10(self.search.roots.step * 2)), 0)
        shown = [f"{x:.1%}" if self._is_binary else f"{x:z,.{decimals}f}" for x in means]
        label = ("Risks" if self._is_binary else "Means") + (", weighted" if is_weighted else "")
        label += ", unadjusted" if study.source.covariates else ""
        return [*facts, (label, f"{shown[0]} (treated), {shown[1]} (controls)")]
