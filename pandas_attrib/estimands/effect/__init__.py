"""Chooses the estimand for the options of `df.attrib.effect`, or says why the theory has none.

- `attributable`: the default, with effects of one sign and a bound on the bias in every set.
- `average_bias`: ``calibration="average"``, with a bound on the average bias of pairs.
- `unbounded_bias`: ``unbounded=``, with some pairs whose bias has no bound.
- `net`: ``monotone=False``, with effects of either sign.

Only one of these assumptions can be relaxed at a time.
"""

from typing import Any

import numpy as np

from pandas_attrib import options
from pandas_attrib.estimands.effect.attributable import Attributable, EventCount
from pandas_attrib.estimands.effect.average_bias import AverageBias, check_floor
from pandas_attrib.estimands.effect.net import NetCases, NetEffect, TotalEffect
from pandas_attrib.estimands.effect.unbounded_bias import UnboundedBias
from pandas_attrib.estimands.ratios.odds_ratio import apparent_design
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.records import DESIGNS, Tally, design_name


def build(tally: Tally, settings: Settings, *, design: str, **choices: Any) -> EventCount:
    named = DESIGNS[options.one_of("design", design, DESIGNS)]
    design = apparent_design(tally) if named == "auto" else named
    estimand = _estimand(tally, settings, design, **choices)
    estimand.is_guessed = named == tally.design == "auto"
    return estimand


def _estimand(
    tally: Tally,
    settings: Settings,
    design: str,
    *,
    direction: str,
    calibration: str,
    min_probability: float,
    unbounded: float,
    monotone: bool,
    target: str,
) -> EventCount:
    direction = options.one_of("direction", direction, ("cause", "prevent"))
    is_average = options.one_of("calibration", calibration, ("worst", "average")) == "average"
    min_probability = options.proportion("min_probability", min_probability, ends=True)
    unbounded = options.proportion("unbounded", unbounded, ends=True)
    target = options.one_of("target", target, ("treated", "controls", "all"))
    if not isinstance(monotone, bool | np.bool_):
        raise ValueError(f"monotone must be True or False; got {monotone!r}.")

    if direction == "prevent" and design != "cohort":
        raise ValueError(
            f'direction="prevent" needs a cohort, but a {design_name(design)} study omits '
            'prevented cases. Use odds_ratio, direction="cause", or design="cohort" if it is one.'
        )
    if min_probability and not is_average:
        raise ValueError(
            'min_probability bounds single pairs under an average bias. Add calibration="average", '
            "or leave it out."
        )
    if is_average and unbounded:
        raise ValueError(
            'calibration="average" already allows pairs with unbounded bias. Use unbounded=0 and '
            'count them in gamma with average_gamma, or use calibration="worst".'
        )
    if not monotone:
        if is_average or unbounded:
            raise ValueError(
                "The theory of average and unbounded bias needs effects of one sign. Use "
                'monotone=True, or calibration="worst" with unbounded=0.'
            )
        return _net_effect(tally, design, direction, target)
    if target != "treated":
        raise ValueError(
            f'target="{target}" is a net effect. Add monotone=False, or use target="treated".'
        )
    if is_average:
        _require_pairs(tally, 'calibration="average"', 'calibration="worst"')
        _check_average(settings, min_probability)
        return AverageBias(tally, design, direction, min_probability)
    if unbounded:
        _require_pairs(tally, "unbounded", "unbounded=0 with a larger gamma")
        return UnboundedBias(tally, design, direction, unbounded)
    return Attributable(tally, design, direction)


def _require_pairs(tally: Tally, option: str, instead: str) -> None:
    largest = tally.kinds.size.max()
    if largest > 2:
        raise ValueError(
            f"The theory of {option} covers only matched pairs, and this study has a set of "
            f"{largest:,}. Use {instead}."
        )


def _check_average(settings: Settings, min_probability: float) -> None:
    if settings.alternative != "greater":
        raise ValueError(
            'calibration="average" bounds the bias in one direction, so it gives no upper limit. '
            'Use alternative="greater", or calibration="worst".'
        )
    check_floor(min_probability, settings.gamma)


def _net_effect(tally: Tally, design: str, direction: str, target: str) -> EventCount:
    is_one_table = tally.n_sets == 1
    if design == "case-case" and is_one_table:
        if target != "treated":
            raise ValueError(
                f'target="{target}" needs a cohort: a study of cases does not record who else was '
                'at risk. Use target="treated".'
            )
        return NetCases(tally)
    if design != "cohort":
        raise ValueError(
            f"monotone=False needs a cohort or an unmatched case-case table, and this is a "
            f"{'' if is_one_table else 'matched '}{design_name(design)} study, which omits "
            'prevented cases. Use odds_ratio, monotone=True, or design="cohort" if it is one.'
        )
    size = tally.kinds.size
    treated = tally.kinds.treated
    if not is_one_table and size.max() > 2:
        if ((treated > 1) & (treated < size)).any():
            raise ValueError(
                "monotone=False covers one table, pairs, and sets with one treated person; some "
                "of these sets have several. Use monotone=True or, for a full match, "
                "average_effect, which lets effects have either sign."
            )
        if target != "treated":
            raise ValueError(
                f'target="{target}" covers only pairs and one table: the exact search cannot treat '
                'several controls in a set at once. Use target="treated", or average_effect.'
            )
    return TotalEffect(tally, direction) if target == "all" else NetEffect(tally, direction, target)
