"""From a frame and the options of ``df.attrib.match`` to a set id for each row."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching import distances
from pandas_attrib.matching.column_generation import optimal_links
from pandas_attrib.matching.messages import report_shortfall
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.propensity import propensity_logit
from pandas_attrib.matching.sample import Sample, as_names, read_sample, read_terms, refuse_missing
from pandas_attrib.options import is_number, one_of, whole_number
from pandas_attrib.study.columns.ids import set_codes
from pandas_attrib.study.columns.lookup import get_column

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
    namespace: Any = None,
) -> pd.Series:
    """Set ids from 1 on the frame's index, missing for the unmatched. See ``df.attrib.match``."""
    max_controls, max_treated = _limits(kind, controls, max_controls, max_treated)
    name = one_of("distance", distance, DISTANCES) if isinstance(distance, str) else None
    if caliper is not None and not (is_number(caliper) and caliper > 0):
        raise ValueError(f"caliper must be a positive number, or None; got {caliper!r}.")
    terms = read_terms(formula, treatment, covariates)
    if terms.sets:
        raise DataError("match forms the sets, so its formula names none. For blocks use exact=.")
    sample = read_sample(frame, terms, treated, namespace)
    blocks = _blocks(frame, sample, as_names(exact))
    _check_covariates(sample, name, caliper, exact)

    logit = np.zeros(len(blocks))
    if caliper is not None or name == "propensity":
        logit = propensity_logit(sample.covariates, sample.is_treated)
    separated = np.isinf(logit)
    width = (caliper or 0) * float(logit[~separated].std(ddof=1))
    logit[separated] = 0
    network = Network.arrange(
        sample.is_treated,
        # The separated are infinitely far from everyone: each group goes in a block of its own.
        np.where(separated, blocks.max() + 1 + sample.is_treated, blocks),
        logit if caliper else np.zeros(len(blocks)),
        width,
        _distance(distance, sample, logit, frame.index[sample.keep]),
    )
    chosen = optimal_links(network, max_controls, max_treated)
    if missing := int((~sample.keep).sum()):
        warn(f"Unmatched: {missing:,} of the rows, where {sample.treatment!r} is missing.")
    report_shortfall(network, chosen, blocks, separated, max_controls if kind == "pair" else None)
    ids = np.zeros(len(frame), dtype=np.int64)
    ids[sample.keep] = _set_ids(network, chosen)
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


def _check_covariates(sample: Sample, name: str | None, caliper: float | None, exact: Any) -> None:
    if sample.covariate_names:
        if name is None and caliper is None:
            raise DataError(
                "With your own distance and no caliper, covariates would not be used. Name none, "
                'as in "treatment ~ 1".'
            )
    elif caliper is not None or name == "propensity":
        raise DataError("A caliper or propensity distance needs covariates for its model.")
    elif name is not None and not as_names(exact):
        raise DataError(
            "There is nothing to match on. Name covariates, exact= or a distance array."
        )


def _blocks(frame: pd.DataFrame, sample: Sample, exact: list[Any]) -> Ints:
    codes = np.zeros(len(sample.is_treated), dtype=np.int64)
    for name in exact:
        key = set_codes([get_column(frame, name)[sample.keep]], [str(name)])
        refuse_missing(str(name), key.missing, frame.index[sample.keep])
        # Numbered by first appearance, so that how a column is stored cannot break a tie.
        codes = pd.factorize(codes * key.n_codes + key.codes)[0]
    return codes


def _distance(distance: Any, sample: Sample, logit: Floats, labels: pd.Index) -> distances.Distance:
    if not isinstance(distance, str):
        return distances.given(distance, sample.is_treated, labels)
    if distance == "propensity":
        return distances.Euclidean(logit[:, None])
    if distance == "mahalanobis":
        return distances.mahalanobis(sample.covariates, sample.is_treated)
    return distances.robust_mahalanobis(sample.covariates)


def _set_ids(network: Network, chosen: Links) -> Ints:
    """Each set is a star. They are numbered in order of appearance, with 0 for the unmatched."""
    treated, controls = network.treated[chosen.treated], network.controls[chosen.controls]
    is_shared = np.bincount(controls)[controls] > 1
    centre = np.full(len(network.treated) + len(network.controls), -1)
    centre[treated] = centre[controls] = np.where(is_shared, controls, treated)
    ids = np.zeros(len(centre), dtype=np.int64)
    ids[centre >= 0] = pd.factorize(centre[centre >= 0])[0] + 1
    return ids
