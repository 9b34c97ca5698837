"""A constant, additive effect (Rosenbaum, Observational Studies, 2002, chapters 2 and 4)."""

import math
from functools import cached_property, lru_cache, partial

import numpy as np

from pandas_attrib import options
from pandas_attrib.errors import DataError
from pandas_attrib.estimands import normal_cautions, tied_outcomes
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.walsh_averages import WalshOrder
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, Method, Null
from pandas_attrib.nulls.score_sums import Scored, ScoreSum, Scoring
from pandas_attrib.nulls.score_sums.moments import Design
from pandas_attrib.scores import statistics
from pandas_attrib.scores.adjusted import AdjustedOutcomes
from pandas_attrib.scores.huber import Huber
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import Study

# Up to this many people, the search also looks for plausible values beyond its first crossing.
# Ranks taken over the whole study jump up as well as down, so they need it for longer.
_SMALL_STUDY, _SMALL_RANKED_STUDY = 1000, 5000
# In a larger study, only an effect far beyond doubt changes the shape of the scores' law.
_MOST_SCORED_TWICE = 100_000
# Scores are kept for about this many people, counting each once for every effect tried.
_PEOPLE_KEPT = 24_000_000
_HUBER_DEFAULTS = Huber(inner=0, trim=3, scale_quantile=0.5)


def build(
    study: Study,
    settings: Settings,
    *,
    statistic: str,
    inner: float,
    trim: float,
    scale_quantile: float,
) -> "Additive":
    scorer = _scorer(statistic, inner, trim, scale_quantile)
    source, study = study.source, require_comparable(study)
    if statistic == "signed-rank":
        require_pairs(study, 'statistic="quade"')
    if scorer is statistics.mean and not 1e-100 < (np.ptp(study.outcome) or 1) < 1e100:
        raise DataError(
            f"{source.outcome!r} is too large or too small to square. Change its units."
        )
    return Additive(study, statistic, scorer)


def require_pairs(study: Study, instead: str) -> None:
    largest = study.set_sizes.max(initial=0)
    if largest > 2:
        where = (
            f"a set of {study.source.sets!r} has" if study.source.sets else "unmatched data have"
        )
        raise DataError(
            f'statistic="signed-rank" needs pairs, but {where} {largest:,} people. Use {instead}.'
        )


def _scorer(statistic: str, inner: float, trim: float, scale_quantile: float) -> statistics.Scorer:
    huber = Huber(
        options.at_least("inner", inner, 0),
        math.inf if trim == math.inf else options.at_least("trim", trim, 0),
        options.proportion("scale_quantile", scale_quantile),
    )
    if not isinstance(statistic, str) or statistic != "huber":
        scorer = statistics.scorer_named(statistic)
        if huber != _HUBER_DEFAULTS:
            raise ValueError(
                f'inner, trim and scale_quantile belong to statistic="huber", not {statistic!r}. '
                "Leave them out."
            )
        return scorer
    if huber.inner >= huber.trim or (huber.trim == math.inf and huber.inner):
        raise ValueError(
            "trim must exceed inner, and be finite unless inner is 0; "
            f"got inner={inner}, trim={trim}."
        )
    return statistics.mean if huber.trim == math.inf else huber


class Additive(Estimand):
    """The hypothesis tau is tested by scoring y - tau z and summing the treated scores."""

    data: Study
    extremes = -math.inf, math.inf

    def __init__(self, study: Study, statistic: str, scorer: statistics.Scorer) -> None:
        self.data, self.statistic, self._scorer = study, statistic, scorer
        self.outcomes = AdjustedOutcomes(
            study.outcome, study.treated, study.sets, study.covariates, study.precision
        )
        if not self.outcomes.is_identified:
            raise DataError(
                f"The covariates determine the treatment {study.source.treatment!r} within sets, "
                "so no effect can be told from them. Leave out the covariate that does so."
            )
        self.n_informative = self.outcomes.n_informative
        # Sums of scores that the outcomes' rounding error could part are equal.
        typical = np.quantile(np.abs(study.outcome), 0.75, method="lower")
        error = 2 * study.precision * typical / self.outcomes.search_scale.scale
        design = Design(self.outcomes.sets, study.set_treated)
        self._scoring = Scoring(design, statistic, min(1e-10 + error, 1e-2))
        self._is_continuous = statistic in ("huber", "mean")
        kept = _PEOPLE_KEPT // study.nobs
        self._recent_scores = lru_cache(maxsize=min(kept // 25 + 1, 256))(self._score)
        self._shared_scores = lru_cache(maxsize=min(kept + 1, 64))(self._score)
        self._first_with_scores: dict[tuple[float, ...], float] = {}
        self._null = lru_cache(maxsize=4096)(self._build_null)

    @cached_property
    def wording(self) -> Wording:
        statistic, outcome = self.statistic, self.data.source.outcome
        if isinstance(huber := self._scorer, Huber):
            statistic += f" (inner {huber.inner:g}, trim {huber.trim:g}, "
            statistic += f"scale quantile {huber.scale_quantile:g})"
        facts = [("Statistic", statistic)]
        if self.data.source.covariates:
            facts.append(("Adjusted for", self.data.source.covariates))
        return Wording(
            title="Additive effect",
            quantity=f"Effect on {outcome}",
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
        start, scale, extent = self.outcomes.search_scale
        step = 4 * scale / math.sqrt(self.data.nobs)
        is_steady = self._is_continuous or self.statistic == "rank-sum"
        is_small = self.data.nobs <= (_SMALL_STUDY if is_steady else _SMALL_RANKED_STUDY)
        return RealNumbers(
            RootSearch(start, step, tolerance=1e-9 * scale, farthest=1e8 * extent),
            probes=is_small or self.data.covariates is not None,
            spacing=scale / 8 if self._is_continuous and not is_small else None,
        )

    def null(self, value: float, gamma: float, side: int) -> Null:
        if not self._is_continuous and self.data.nobs <= _MOST_SCORED_TWICE:
            # Ranks stay the same between two jumps, so one null serves the whole stretch.
            _, scores, *totals = self._scored(value)
            value = self._first_with_scores.setdefault((hash(scores.tobytes()), *totals), value)
        return self._null(value, gamma, side)

    def typical_null(self, gamma: float) -> Null:
        return self._null(self.outcomes.search_scale.start, gamma, GREATER)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        find = self._walsh_order.limit if self._walsh_order else super().limit
        return find(gamma, alpha, side, method)

    def estimate(self, gamma: float, side: int) -> float:
        find = self._walsh_order.estimate if self._walsh_order else super().estimate
        return find(gamma, side)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        cautions, start = [], self.outcomes.search_scale.start
        if method is Method.NORMAL and settings.method != "auto":
            # The scores near the estimate set the limits.
            effects = [start, 0.0] if start and self.data.nobs <= _MOST_SCORED_TWICE else [start]
            cautions = normal_cautions.for_scores(map(self._scored, effects), settings)
        if isinstance(huber := self._scorer, Huber) and any(
            huber.has_zero_scale(zeros, self.outcomes.sets.n_pairs) for zeros in self.outcomes.ties
        ):
            cautions.append(
                f"So many values of {self.data.source.outcome!r} tie within sets that Huber's "
                "scale is 0. Wherever it is, the same quantile of the nonzero differences is used."
            )
        rebuild = partial(Additive, statistic=self.statistic, scorer=self._scorer)
        return cautions + tied_outcomes.cautions(self, self.data, settings, rebuild)

    @cached_property
    def _walsh_order(self) -> WalshOrder | None:
        if self.statistic != "signed-rank" or self.data.covariates is not None:
            return None
        study = self.data
        signed = np.where(study.treated, study.outcome, -study.outcome)
        differences = np.sort(np.bincount(study.sets, signed).astype(float))
        error = 16 * study.precision * np.abs(study.outcome).max()
        is_untied = np.diff(differences).min(initial=math.inf) > error
        return WalshOrder(differences, self.search.roots) if is_untied else None

    def _build_null(self, tau: float, gamma: float, side: int) -> Null:
        return ScoreSum(self._scoring, partial(self._scored, tau), gamma, side)

    def _scored(self, tau: float) -> Scored:
        """Scores at the effects that every search tries are kept for longer."""
        spacing, start = self.search.spacing, self.outcomes.search_scale.start
        is_shared = spacing and abs(math.remainder(tau - start, spacing)) < 1e-9 * spacing
        return (self._shared_scores if is_shared else self._recent_scores)(tau)

    def _score(self, tau: float) -> Scored:
        outcomes = self.outcomes.at(tau)
        return Scored.of(self._scoring.design, self._scorer(outcomes), outcomes.treated)
