"""Whether a match leaves the propensity logit unbalanced, which `match` and `balance` both report.

Differences that are each small can all favour one group, and then add up to a bias in any outcome
that follows the same covariates as the treatment. The logit is that sum. Its difference is judged
against its standard error, since that is the scale on which a bias invalidates a test.
"""

import numpy as np
from scipy.special import chdtrc, fdtri

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.matching.differences import (
    MOST_VARIANCE_RATIO,
    compare_logit,
    effective_number,
    standard_error,
)
from pandas_attrib.matching.propensity import Score

# The customary significance level, for telling a real difference from chance.
CHANCE = 0.05


def logit_flags(score: Score, is_treated: Bools, weights: Floats) -> dict[str, tuple[float, float]]:
    """The checks that fail, each with two figures for `describe_flags`."""
    finite = np.isfinite(score.logit)
    logit, is_treated, weights = score.logit[finite], is_treated[finite], weights[finite]
    if not (weights[is_treated].any() and weights[~is_treated].any() and np.ptp(logit)):
        return {}
    figures = {name: float(x[0]) for name, x in compare_logit(logit, is_treated, weights).items()}
    # A fitted score differs between the groups even in a randomised study, where n times its
    # squared correlation with treatment is about chi-square on the model's degrees of freedom.
    statistic = len(logit) * np.corrcoef(logit, is_treated)[0, 1] ** 2
    is_confounded = chdtrc(max(1, score.df), statistic) < CHANCE
    error, ratio = standard_error(weights, is_treated), figures["var_ratio_after"]
    flags = {}
    if is_confounded and abs(figures["std_diff_after"]) > error:
        flags["difference"] = abs(figures["std_diff_after"]), error
    # Between groups that were alike, the ratio must also fail an F test.
    df = min(effective_number(weights[side]) for side in (is_treated, ~is_treated)) - 1
    by_chance = 1 if is_confounded else fdtri(max(1, df), max(1, df), 1 - CHANCE / 2)
    if ratio > (most := max(MOST_VARIANCE_RATIO, by_chance)) or ratio < 1 / most:
        flags["variance"] = ratio, figures["var_ratio_before"]
    return flags


def describe_flags(flags: dict[str, tuple[float, float]]) -> list[str]:
    sentences = {
        "difference": (
            "The propensity logit still differs by {:.3f} standard deviations, which is more than "
            "its standard error of {:.3f}. In a study of this size, that can make a test find an "
            "effect that is not there."
        ),
        "variance": (
            "The variance ratio of the propensity logit is {:.2f} after matching ({:.2f} before), "
            "which is outside 1/2 to 2, so the groups differ in spread."
        ),
    }
    return [sentences[name].format(*figures) for name, figures in flags.items()]
