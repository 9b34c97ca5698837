"""A constant, additive effect (Rosenbaum, Observational Studies, 2002, chapters 2 and 4)."""

import math
from functools import cache, lru_cache, partial

import numpy as np

from pandas_attrib import options
from pandas_attrib.arrays import Floats, centre_columns
from pandas_attrib.errors import DataError
from pandas_attrib.models import approximation, scores
from pandas_attrib.models.base import Method, Model, Settings, Wording
from pandas_attrib.models.event_wording import NO_INTERFERENCE, bias_assumption
from pandas_attrib.models.inversion import critical_deviate, rejects
from pandas_attrib.models.root_search import RootSearch
from pandas_attrib.models.scores.adjusted import AdjustedOutcomes
from pandas_attrib.models.scores.blocks import Block
from pandas_attrib.models.scores.huber import Huber
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums import ScoreSums
from pandas_attrib.study.records import Study

# Up to this many people, the search also looks for plausible values beyond its first crossing.
# Ranks taken over the whole study jump up as well as down, so they need it for longer.
_SMALL_STUDY, _SMALL_RANKED_STUDY = 1000, 5000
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
    source, study = study.source, study.comparable()
    if study.nobs == 0:
        raise DataError(
            f"No set of {source.sets!r} has both a treated person and a control in "
            f"{source.treatment!r}, so there is nothing to compare. Check the set column."
        )
    if statistic == "signed-rank":
        require_pairs(study, 'statistic="quade"')
    if scorer is scores.mean and not 1e-100 < (np.ptp(study.outcome) or 1) < 1e100:
        raise DataError(
            f"{source.outcome!r} is too large or too small to square. Change its units."
        )
    model = Additive(study, statistic, scorer)
    if settings.method == "exact" and not model.has_exact(settings.gamma):
        raise ValueError(
            f'method="exact" covers "signed-rank" with up to {rank_sums.MOST_PAIRS:,} pairs, and '
            'unmatched "rank-sum" at gamma 1 where the people times the smaller group is at most '
            f'{rank_sums.MOST_RANK_CELLS:,}. Use method="normal".'
        )
    return model


def require_pairs(study: Study, instead: str) -> None:
    largest = study.set_sizes.max(initial=0)
    if largest > 2:
        where = (
            f"a set of {study.source.sets!r} has" if study.source.sets else "unmatched data have"
        )
        raise DataError(
            f'statistic="signed-rank" needs pairs, but {where} {largest:,} people. Use {instead}.'
        )


def _scorer(statistic: str, inner: float, trim: float, scale_quantile: float) -> scores.Scorer:
    huber = Huber(
        options.at_least("inner", inner, 0),
        math.inf if trim == math.inf else options.at_least("trim", trim, 0),
        options.proportion("scale_quantile", scale_quantile),
    )
    if not isinstance(statistic, str) or statistic != "huber":
        scorer = scores.scorer_named(statistic)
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
    return scores.mean if huber.trim == math.inf else huber


class Additive(Model):
    """The hypothesis tau is tested by scoring y - tau z and summing the treated scores."""

    data: Study
    extremes = -math.inf, math.inf

    def __init__(self, study: Study, statistic: str, scorer: scores.Scorer) -> None:
        self.data, self.statistic, self._scorer = study, statistic, scorer
        self.outcomes = AdjustedOutcomes(study)
        self.n_informative = self.outcomes.count_informative()
        self._law = lru_cache(maxsize=2)(partial(ScoreSums, self.outcomes.layouts))
        self.scored = lru_cache(maxsize=1)(self._score)
        self._moments = lru_cache(maxsize=4096)(self._find_moments)
        self._limit = cache(self._find_limit)

    @property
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
        )

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        return self._moments(value, gamma, side if gamma > 1 else 1)

    def pvalue(self, value: float, gamma: float, side: int, method: Method) -> float:
        if method == "normal":
            return self.moments(value, gamma, side).tail(side)
        (block,), (ranks,) = self.scored(value)
        if self.statistic == "signed-rank":
            observed = ranks.sum(where=block.treated == (side > 0))
            return rank_sums.signed_rank_tail(ranks[1], observed, gamma)
        ranks = ranks if side > 0 else len(ranks) + 1 - ranks
        observed = ranks.sum(where=block.treated)
        return rank_sums.rank_sum_tail(ranks.ravel(), int(block.treated.sum()), observed)

    def smallest_pvalue(self, gamma: float, side: int, method: Method) -> float:
        if method == "normal":
            return self.moments(0, gamma, -side).tail(side)
        return super().smallest_pvalue(gamma, side, method)

    def is_exact_feasible(self, gamma: float) -> bool:
        return self.statistic == "signed-rank" and self.data.n_sets <= rank_sums.PAIRS_BY_DEFAULT

    def has_exact(self, gamma: float) -> bool:
        if self.statistic == "signed-rank":
            return self.data.n_sets <= rank_sums.MOST_PAIRS
        size, treated, _ = self.data.shapes[0]
        is_small = size * min(treated, size - treated) <= rank_sums.MOST_RANK_CELLS
        return bool(self.statistic == "rank-sum" and self.data.n_sets == gamma == 1 and is_small)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        # Adding 0 turns the mirrored search's -0.0 into 0.0.
        return self._limit(gamma, alpha, side, method) + 0.0

    def estimate(self, gamma: float, side: int) -> float:
        return side * self._search(side).middle_root(partial(self._deviate, gamma, side)) + 0.0

    def checked_value(self, value: float) -> float:
        if not options.is_number(value):
            raise ValueError(f"value must be a finite number; got {value!r}.")
        return float(value)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        cautions = approximation.for_scores(self, settings) if method == "normal" else []
        if isinstance(huber := self._scorer, Huber) and any(
            huber.has_zero_scale(self.outcomes.at(tau)) for tau in self._effects_with_most_ties()
        ):
            cautions.append(
                f"So many values of {self.data.source.outcome!r} tie within sets that Huber's "
                "scale is 0. Wherever it is, the same quantile of the nonzero differences is used."
            )
        return cautions

    def _effects_with_most_ties(self) -> set[float]:
        return {0.0, self.outcomes.landmarks.start}

    def _find_limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        critical, search = critical_deviate(alpha), self._search(side)
        if method == "normal":

            def evidence(signed: float) -> float:
                # Without variance the deviate is 0 but the p-value is 1, whatever alpha is.
                is_tied = self.moments(side * signed, gamma, side).variance == 0
                gap = self._deviate(gamma, side, signed) - critical
                return -abs(gap) - 1 if is_tied and math.isfinite(gap) else gap

            is_steady = self.statistic in ("huber", "mean", "rank-sum")
            is_small = self.data.nobs <= (_SMALL_STUDY if is_steady else _SMALL_RANKED_STUDY)
            return side * search.first_root(evidence, thorough=is_small)

        def exact_evidence(signed: float) -> float:
            pvalue = self.pvalue(side * signed, gamma, side, method)
            gap = abs(critical_deviate(min(max(pvalue, 1e-300), 1 - 1e-16)) - critical) + 1e-12
            return gap if rejects(pvalue, alpha) else -gap

        guess = side * self.limit(gamma, alpha, side, "normal")
        return side * search.near(guess).first_root(exact_evidence, thorough=False)

    def _search(self, side: int) -> RootSearch:
        """Searches run on ``side * tau``, where the evidence for `side` falls."""
        start, scale, extent = self.outcomes.landmarks
        step = 4 * scale / math.sqrt(self.data.nobs)
        return RootSearch(side * start, step, tolerance=1e-9 * scale, farthest=1e8 * extent)

    def _deviate(self, gamma: float, side: int, signed: float) -> float:
        return side * self.moments(side * signed, gamma, side).deviate

    def _score(self, tau: float) -> tuple[list[Block], list[Floats]]:
        blocks = self.outcomes.at(tau)
        return blocks, self._scorer(blocks)

    def _find_moments(self, tau: float, gamma: float, side: int) -> Moments:
        statistic = chance = 0.0
        falling = []
        for layout, block, score in zip(self.outcomes.layouts, *self.scored(tau), strict=True):
            centred, centre = centre_columns(score)
            statistic += float((centred * block.treated).sum())
            chance += float((layout.treated * centre).sum())
            falling.append(centred[::-1] if side > 0 else np.negative(centred, out=centred))
        worst = self._law(gamma).choices(falling).worst(side * statistic)
        return Moments.of_excess(chance + statistic, side * worst.excess, worst.variance)
