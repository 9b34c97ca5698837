"""Optimal matching, from a frame and the options of ``df.attrib.match`` to a set id for each row.

The steps are to read the covariates, fit the propensity score, lay out the allowed links between
treated people and controls, choose whom to keep if balance is constrained, solve for the least
total distance, and warn of who was left out and of any imbalance.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching import distances, solvers
from pandas_attrib.matching.cardinality import select
from pandas_attrib.matching.differences import set_weights
from pandas_attrib.matching.messages import (
    find_obstacles,
    limit_as_typed,
    remedy_for,
    report_imbalance,
    report_selection,
    report_shortfall,
)
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.propensity import NoScoreError, Score, fit_propensity, read_logit
from pandas_attrib.matching.sample import Sample, read_sample
from pandas_attrib.matching.solvers import optimal_links
from pandas_attrib.matching.strata import links_in_runs, score_strata, split_if_affordable
from pandas_attrib.options import is_number, one_of, whole_number
from pandas_attrib.progress import Progress
from pandas_attrib.study.constraints import read_blocks, read_within
from pandas_attrib.study.formulas.roles import as_names, read_terms

DISTANCES = ("robust-mahalanobis", "mahalanobis", "propensity")


def match(
    frame: pd.DataFrame,
    formula: str | None = None,
    *,
    treatment: Any = None,
    covariates: Any = None,
    treated: Any = None,
    kind: str = "pair",
    controls: int = 1,
    max_controls: int | None = None,
    max_treated: int | None = None,
    distance: Any = "robust-mahalanobis",
    caliper: float | None = None,
    exact: Any = None,
    max_std_diff: float | str | None = None,
    within: Any = None,
    propensity: Any = None,
    missing: str = "raise",
    namespace: Any = None,
) -> pd.Series:
    """Set ids from 1 on the frame's index, missing for the unmatched. See ``df.attrib.match``."""
    max_controls, max_treated = _limits(kind, controls, max_controls, max_treated)
    name = one_of("distance", distance, DISTANCES) if isinstance(distance, str) else None
    if caliper is not None and not (is_number(caliper) and caliper > 0):
        raise ValueError(
            "caliper must be a positive number of standard deviations of the propensity logit, or "
            f"None; got {caliper!r}. For a limit in a column's own units, use within={{'age': 3}}."
        )
    if max_std_diff is not None:
        max_std_diff = _balance_limit(max_std_diff, kind, caliper, within)
    needs_score = bool(caliper or max_std_diff) or name == "propensity"
    if propensity is not None and not needs_score:
        raise ValueError(
            "propensity= would not be used. Add distance='propensity', caliper= or max_std_diff=."
        )
    terms = read_terms(formula, treatment, covariates, labels=frame.columns)
    if terms.sets:
        raise DataError("match forms the sets, so its formula names none. For blocks use exact=.")
    sample = read_sample(frame, terms, treated, namespace, missing=missing)
    exact = as_names(exact, frame.columns)
    blocks = read_blocks(frame, sample.keep, exact)
    limited = read_within(frame, sample.keep, within)
    _check_covariates(sample, name, needs_score, propensity, bool(exact or within))

    progress = Progress("Matching")
    score = None
    if propensity is not None:
        # The user's model is unknown, so it is taken to have a slope for each covariate.
        score = Score(read_logit(frame, sample.keep, propensity), len(sample.covariate_names))
    elif needs_score:
        score = _fitted_score(sample, max_std_diff)
    logit = np.zeros(len(blocks)) if score is None else score.logit
    separated = np.isinf(logit)
    finite = np.where(separated, 0, logit)
    # Those with a score of 0 or 1 can have no link, so each group of them is its own block.
    apart = np.where(separated, blocks.max() + 1 + sample.is_treated, blocks)
    strata = None
    if max_std_diff == "auto":
        strata = score_strata(logit, sample.is_treated, int(controls))
        apart = split_if_affordable(apart, strata, sample.is_treated, int(controls))
    on_score = partial(Network.on_score, sample.is_treated, apart, finite)
    # The solver for one score takes no other constraints. Nor does a numeric max_std_diff use it,
    # since it would break ties differently and so change who is in a released match.
    has_size_limits = kind == "full" and (max_controls or max_treated)
    if name == "propensity" and not (within or has_size_limits or is_number(max_std_diff)):
        network = on_score(_window(finite, separated, caliper, limited)[1] if caliper else np.inf)
    else:
        network = Network.arrange(
            sample.is_treated,
            apart,
            *_window(finite, separated, caliper, limited),
            _distance(distance, sample, finite, frame.index[sample.keep]),
            limited,
        )
    obstacles = find_obstacles(network, blocks, separated, caliper, is_fitted=propensity is None)
    if max_std_diff:
        kept = select(
            network, on_score, sample, logit, strata, int(controls), max_std_diff, progress
        )
        if strata is None or name == "propensity":
            chosen_from = _among_kept(network, on_score, kept.people, name)
            chosen = optimal_links(chosen_from, max_controls, max_treated, progress, fills_all=True)
        else:
            chosen_from = on_score().of_people(kept.people)
            chosen = links_in_runs(chosen_from, network.distance, int(controls), progress)
    else:
        chosen_from = network
        chosen = optimal_links(network, max_controls, max_treated, progress)
    progress.finish()

    count = int((~sample.keep).sum())
    if count:
        warn(f"Unmatched: {count:,} of the rows, where {sample.treatment!r} is missing.")
    if max_std_diff:
        report_selection(network, kept.people, kept.bound, obstacles, max_std_diff, int(controls))
    else:
        report_shortfall(network, chosen, obstacles, max_controls if kind == "pair" else None)
    ids = np.zeros(len(frame), dtype=np.int64)
    ids[sample.keep] = sets = _set_ids(chosen_from, chosen, len(blocks))
    weights = set_weights(sets, sample.is_treated)[0] * (sets > 0)
    del network, chosen_from  # Free the distances' copy of the covariates.
    if score is None and sample.covariate_names:
        with suppress(DataError):  # The match did not need a score, so it stands without one.
            score = fit_propensity(sample.covariates, sample.is_treated)
    report_imbalance(sample, score, weights, remedy_for(kind, name, bool(caliper or within)))
    return pd.Series(pd.arrays.IntegerArray(ids, ids == 0), index=frame.index, name="set")


def _limits(
    kind: str, controls: int, max_controls: int | None, max_treated: int | None
) -> tuple[int | None, int | None]:
    controls = whole_number("controls", controls, 1)
    if one_of("kind", kind, ("pair", "full")) == "pair":
        if max_controls is not None or max_treated is not None:
            raise ValueError(
                "max_controls and max_treated apply to kind='full'. With kind='pair', controls= "
                "gives the number of controls in each set."
            )
        return controls, 1
    if controls != 1:
        raise ValueError("controls applies to kind='pair'. With kind='full', use max_controls.")
    return (
        None if max_controls is None else whole_number("max_controls", max_controls, 1),
        None if max_treated is None else whole_number("max_treated", max_treated, 1),
    )


def _balance_limit(limit: Any, kind: str, caliper: float | None, within: Any) -> float | str:
    """`max_std_diff`, checked against the other options."""
    if not (limit == "auto" if isinstance(limit, str) else is_number(limit) and limit > 0):
        raise ValueError(f'max_std_diff must be "auto", a positive number or None; got {limit!r}.')
    if kind == "full":
        raise ValueError(
            "max_std_diff applies to kind='pair', with any number of controls=. For a balanced "
            "full match, use distance='propensity' in its place."
        )
    if caliper:
        raise ValueError(
            "max_std_diff cannot be combined with caliper. It balances the propensity logit "
            "itself, so use it alone, or with distance='propensity' for sets close on the score."
        )
    if isinstance(within, Mapping) and within:
        raise ValueError(
            "max_std_diff cannot be combined with within. Use it with exact= on bands of those "
            "columns, as pd.cut makes, or use within= with caliper=0.2."
        )
    return limit if isinstance(limit, str) else float(limit)


def _check_covariates(
    sample: Sample, name: str | None, needs_score: bool, propensity: Any, is_restricted: bool
) -> None:
    if sample.covariate_names:
        if name is None and not needs_score:
            raise DataError(
                "With your own distance and no caliper or max_std_diff, covariates would not be "
                'used. Name none, as in "treatment ~ 1".'
            )
    elif needs_score and propensity is None:
        raise DataError(
            "A caliper, max_std_diff or the propensity distance needs covariates for its model, "
            "or your own score in propensity=."
        )
    elif name not in (None, "propensity") and not is_restricted:
        raise DataError(
            "There is nothing to match on. Name covariates, exact=, within= or a distance array, "
            "or use distance='propensity' with your own score."
        )


def _fitted_score(sample: Sample, max_std_diff: float | str | None) -> Score:
    try:
        return fit_propensity(sample.covariates, sample.is_treated)
    except NoScoreError as error:
        if not max_std_diff:
            raise
        gaps = np.abs(sample.compare()["std_diff_before"])
        worst = [f"{sample.covariate_names[at]} ({gaps[at]:.2f})" for at in np.argsort(-gaps)[:3]]
        raise DataError(
            f"{limit_as_typed(max_std_diff)} cannot be met. The largest standardised differences "
            f"are in {', '.join(worst)}. {error.cause} Drop or coarsen "
            "covariates."
        ) from None


def _window(
    logit: Floats, separated: Bools, caliper: float | None, limited: Floats
) -> tuple[Floats, float]:
    """A variable to sort on, and how far linked people may differ in it."""
    if caliper:
        return logit, caliper * float(logit[~separated].std(ddof=1))
    if limited.shape[1]:
        return limited[:, limited.std(axis=0).argmax()], 1.0
    return np.zeros(len(logit)), 0.0


def _distance(distance: Any, sample: Sample, logit: Floats, labels: pd.Index) -> distances.Distance:
    if not isinstance(distance, str):
        return distances.given(distance, sample.is_treated, labels)
    if distance == "propensity":
        return distances.Euclidean(logit[:, None])
    if distance == "mahalanobis":
        return distances.mahalanobis(sample.covariates, sample.is_treated)
    return distances.robust_mahalanobis(sample.covariates)


def _among_kept(
    network: Network, on_score: Callable[[], Network], kept: Bools, distance: str | None
) -> Network:
    """The network of the people kept, on the propensity score if their links are too many."""
    among = network.of_people(kept)
    if among.n_links <= solvers.MAX_LINKS:
        return among
    if distance != "propensity":
        warn(
            f"The people chosen have {among.n_links:,} possible links, which is too many for this "
            "distance, so their sets were formed on the propensity score. Balance is the same. For "
            "sets that are close on other columns, name those in exact=."
        )
    return on_score().of_people(kept)


def _set_ids(network: Network, chosen: Links, n_people: int) -> Ints:
    """Set ids in order of appearance, with 0 for the unmatched. A set's links share one person."""
    treated = network.treated[chosen.treated]
    controls = network.controls[chosen.controls]
    is_shared = np.bincount(controls)[controls] > 1
    centre = np.full(n_people, -1)
    centre[treated] = centre[controls] = np.where(is_shared, controls, treated)
    ids = np.zeros(len(centre), dtype=np.int64)
    ids[centre >= 0] = pd.factorize(centre[centre >= 0])[0] + 1
    return ids
