"""A constant, additive effect (Rosenbaum, Observational Studies, 2002, chapters 2 and 4).

If the treatment adds tau to everyone's outcome y, then y - tau z is the outcome without treatment,
and does not depend on the assignment z. So tau is tested by a randomization test on scores of y -
tau z. The confidence interval holds the values not rejected, and the Hodges-Lehmann estimate makes
the statistic equal to its null expectation.
"""

import math
from functools import cached_property, lru_cache, partial

import numpy as np

from pandas_attrib import options
from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands import normal_cautions
from pandas_attrib.estimands.additive import tied_outcomes
from pandas_attrib.estimands.additive.walsh_averages import WalshSearch
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, Method, Null
from pandas_attrib.nulls.score_sums import Scored, ScoreSum, Scoring
from pandas_attrib.nulls.score_sums.moments import Layout
from pandas_attrib.scores import statistics
from pandas_attrib.scores.adjusted import AdjustedOutcomes
from pandas_attrib.scores.huber import Huber
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import Study

# The p-value need not be monotone in the effect. Up to this many people, the search for a limit
# also looks for values that are not rejected beyond the first that is. Ranks taken over the whole
# study jump up as well as down, so they need this for longer. Both numbers are judgements.
_SMALL_STUDY = 1000
_SMALL_RANKED_STUDY = 5000
# Up to this many people, the normal approximation is checked at no effect as well as at the
# estimate. In a larger study the scores' distribution has much the same shape at both, unless the
# effect is beyond doubt. A judgement.
_MOST_CHECKED_AT_NO_EFFECT = 100_000
# Up to this many people, effects that give the same ranks share one null distribution. In a larger
# study two effects rarely do, and comparing the ranks costs more than it saves. No answer changes.
_MOST_WITH_SHARED_RANKS = 100_000
# The caches hold scores for about this many people, counting each once for every effect tried.
_PEOPLE_KEPT = 24_000_000


def build(
    study: Study,
    settings: Settings,
    *,
    statistic: str,
    inner: float,
    trim: float,
    scale_quantile: float,
) -> "Additive":
    huber = Huber(
        options.at_least("inner", inner, 0),
        math.inf if trim == math.inf else options.at_least("trim", trim, 0),
        options.proportion("scale_quantile", scale_quantile),
    )
    chosen = statistics.named(statistic, huber)
    source = study.source
    study = require_comparable(study)
    if chosen.is_signed_rank:
        require_pairs(study, 'statistic="quade"')
    if chosen.is_in_outcome_units and not 1e-100 < (np.ptp(study.outcome) or 1) < 1e100:
        raise DataError(
            f"{source.outcome!r} is too large or too small to square. Change its units."
        )
    return Additive(study, chosen)


def require_pairs(study: Study, instead: str) -> None:
    largest = study.set_sizes.max(initial=0)
    if largest > 2:
        where = (
            f"a set of {study.source.sets!r} has" if study.source.sets else "unmatched data have"
        )
        raise DataError(
            f'statistic="signed-rank" needs pairs, but {where} {largest:,} people. Use {instead}.'
        )


class Additive(Estimand):
    """The hypothesis tau is tested by scoring y - tau z and summing the treated scores."""

    data: Study
    extremes = -math.inf, math.inf

    def __init__(self, study: Study, statistic: statistics.Statistic) -> None:
        self.data = study
        self.statistic = statistic
        self.outcomes = AdjustedOutcomes(
            study.outcome, study.treated, study.sets, study.covariates, study.precision
        )
        if not self.outcomes.is_identified:
            raise DataError(
                f"The covariates determine the treatment {study.source.treatment!r} within sets, "
                "so its effect cannot be estimated. Leave out the covariate that does so."
            )
        self.n_informative = self.outcomes.n_informative
        # Sums of scores are equal if they differ by no more than the outcomes' rounding error
        # explains.
        typical = np.quantile(np.abs(study.outcome), 0.75, method="lower")
        error = 2 * study.precision * typical / self.outcomes.search_scale.scale
        self._scoring = Scoring(
            Layout(self.outcomes.sets, study.set_treated),
            precision=min(1e-10 + error, 1e-2),
            are_signed_ranks=statistic.is_signed_rank,
            are_ranks_within_sets=statistic.is_rank_within_sets,
            has_estimated_scale=statistic.has_estimated_scale,
        )
        kept = _PEOPLE_KEPT // study.nobs
        self._recent_scores = lru_cache(maxsize=min(kept // 25 + 1, 256))(self._score)
        self._shared_scores = lru_cache(maxsize=min(kept + 1, 64))(self._score)
        self._first_with_scores: dict[tuple[float, ...], float] = {}
        self._null = lru_cache(maxsize=4096)(self._build_null)

    @cached_property
    def wording(self) -> Wording:
        outcome = self.data.source.outcome
        facts = [("Statistic", self.statistic.label)]
        if self.data.source.covariates:
            facts.append(("Adjusted for", self.data.source.covariates))
        return Wording(
            title="Additive effect",
            quantity=f"Effect on {outcome}",
            measure="Effect on the outcome",
            claim=f"the treatment changes {outcome} by {{amount}}",
            assumptions=(
                bias_assumption(self.data.n_sets),
                "The treatment adds the same amount to everyone's outcome.",
                NO_INTERFERENCE,
            ),
            facts=tuple(facts),
            hypothesis="constant effect",
            if_none_fits=tied_outcomes.other_analyses(self.data),
        )

    @cached_property
    def search(self) -> RealNumbers:
        statistic = self.statistic
        start, scale, extent = self.outcomes.search_scale
        step = 4 * scale / math.sqrt(self.data.nobs)
        roots = RootSearch(start, step, tolerance=1e-9 * scale, farthest=1e8 * extent)
        is_adjusted = self.data.covariates is not None
        if statistic.is_signed_rank and not is_adjusted:
            rising = self._untied_differences()
            if rising is not None:
                return WalshSearch(roots, rising)
        is_steady = statistic.is_continuous or statistic.is_rank_within_sets
        is_small = self.data.nobs <= (_SMALL_STUDY if is_steady else _SMALL_RANKED_STUDY)
        spacing = scale / 8 if statistic.is_continuous and not is_small else None
        return RealNumbers(roots, probes=is_small or is_adjusted, spacing=spacing)

    def null(self, value: float, gamma: float, side: int) -> Null:
        if not self.statistic.is_continuous and self.data.nobs <= _MOST_WITH_SHARED_RANKS:
            # Ranks are constant between two jumps, so all the effects there share one null.
            _, scores, *totals = self._scored(value)
            value = self._first_with_scores.setdefault((hash(scores.tobytes()), *totals), value)
        return self._null(value, gamma, side)

    def typical_null(self, gamma: float) -> Null:
        return self._null(self.outcomes.search_scale.start, gamma, GREATER)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        cautions = []
        start = self.outcomes.search_scale.start
        # Today's "auto" takes the normal method only where it is accurate.
        if method is Method.NORMAL and (settings.method != "auto" or settings.is_format_1):
            # The confidence limits depend on the scores near the estimate.
            is_small = self.data.nobs <= _MOST_CHECKED_AT_NO_EFFECT
            effects = [start, 0.0] if start and is_small else [start]
            cautions = normal_cautions.for_scores(map(self._scored, effects), settings)
        huber = self.statistic.scorer
        if isinstance(huber, Huber) and any(
            huber.has_zero_scale(zeros, self.outcomes.sets.n_pairs) for zeros in self.outcomes.ties
        ):
            cautions.append(
                f"So many values of {self.data.source.outcome!r} tie within sets that Huber's "
                "scale is 0 for some effects. For those, the scale is the same quantile of the "
                "nonzero differences."
            )
        rebuild = partial(Additive, statistic=self.statistic)
        return cautions + tied_outcomes.cautions(self, self.data, settings, rebuild)

    def _untied_differences(self) -> Floats | None:
        """The pairs' differences in ascending order, unless two of them are equal."""
        study = self.data
        signed = np.where(study.treated, study.outcome, -study.outcome)
        differences = np.sort(np.bincount(study.sets, signed).astype(float))
        error = 16 * study.precision * np.abs(study.outcome).max()
        return differences if np.diff(differences).min(initial=math.inf) > error else None

    def _build_null(self, tau: float, gamma: float, side: int) -> Null:
        return ScoreSum(self._scoring, partial(self._scored, tau), gamma, side)

    def _scored(self, tau: float) -> Scored:
        """The scores at `tau`. Those at the effects that all searches try are cached longer."""
        spacing = self.search.spacing
        start = self.outcomes.search_scale.start
        is_shared = spacing and abs(math.remainder(tau - start, spacing)) < 1e-9 * spacing
        return (self._shared_scores if is_shared else self._recent_scores)(tau)

    def _score(self, tau: float) -> Scored:
        outcomes = self.outcomes.at(tau)
        return Scored.of(self._scoring.layout, self.statistic.scorer(outcomes), outcomes.treated)
