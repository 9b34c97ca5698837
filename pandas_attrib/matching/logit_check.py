"""Whether a match leaves the propensity logit unbalanced, which `match` and `balance` both report.

Differences that are each small can all favour one group, and then add up to a bias in any outcome
that follows the same covariates as the treatment. The logit is that sum. Its difference is judged
against its standard error, since that is the scale on which a bias invalidates a test. Equal
means can still bias an outcome that is curved in the logit, so the distributions are compared too.
"""

import numpy as np
from scipy.special import chdtrc, expit, fdtri, ndtri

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
# The distributions are compared at these quantiles of the matched people's score.
LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])

Flags = dict[str, tuple[float, ...]]


def logit_flags(score: Score, is_treated: Bools, weights: Floats) -> Flags:
    """The checks that fail, each with its figures for `describe_flags`."""
    finite = np.isfinite(score.logit)
    logit = score.logit[finite]
    is_treated = is_treated[finite]
    weights = weights[finite]
    if not (weights[is_treated].any() and weights[~is_treated].any() and np.ptp(logit)):
        return {}
    figures = {name: float(x[0]) for name, x in compare_logit(logit, is_treated, weights).items()}
    # A fitted score differs between the groups even in a randomised study, where n times its
    # squared correlation with treatment is about chi-square on the model's degrees of freedom.
    statistic = len(logit) * np.corrcoef(logit, is_treated)[0, 1] ** 2
    is_confounded = chdtrc(max(1, score.df), statistic) < CHANCE
    error = standard_error(weights, is_treated)
    ratio = figures["var_ratio_after"]
    flags: Flags = {}
    if is_confounded and abs(figures["std_diff_after"]) > error:
        flags["difference"] = abs(figures["std_diff_after"]), error
    # Between groups that were alike, the ratio must also fail an F test.
    df = min(effective_number(weights[side]) for side in (is_treated, ~is_treated)) - 1
    by_chance = 1 if is_confounded else fdtri(max(1, df), max(1, df), 1 - CHANCE / 2)
    most = max(MOST_VARIANCE_RATIO, by_chance)
    if ratio > most or ratio < 1 / most:
        flags["variance"] = ratio, figures["var_ratio_before"]
    # Unequal means already say that the distributions differ.
    if is_confounded and "difference" not in flags:
        flags |= _distribution_flag(logit, is_treated, weights, error)
    return flags


def _distribution_flag(logit: Floats, is_treated: Bools, weights: Floats, error: float) -> Flags:
    """Whether the shares above some quantile differ by more than in a randomised study.

    `error` is the standard error of a standardised difference.
    """
    order = np.flatnonzero(weights)
    order = order[np.argsort(logit[order], kind="stable")]
    ordered = logit[order]
    groups = (weights * np.array([is_treated, ~is_treated]))[:, order].cumsum(axis=1)
    below = groups / groups[:, -1:]  # The two distribution functions, (2, people).
    cuts = ordered[below.mean(axis=0).searchsorted(LEVELS)]
    treated, controls = 1 - below[:, ordered.searchsorted(cuts, side="right") - 1]
    pooled = (treated + controls) / 2
    spread = np.sqrt(pooled * (1 - pooled))
    deviates = np.abs(treated - controls) / (error * np.where(spread > 0, spread, np.inf))
    worst = deviates.argmax()
    if deviates[worst] <= -ndtri(CHANCE / 2 / len(LEVELS)):  # Bonferroni's inequality.
        return {}
    figures = treated[worst], controls[worst], expit(cuts[worst])
    return {"distribution": tuple(map(float, figures))}


def describe_flags(flags: Flags) -> list[str]:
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
        "distribution": (
            "The distribution of the propensity score still differs: after matching, {:.1%} of the "
            "treated and {:.1%} of the controls have a score above {:.3g}. If the outcome is not "
            "linear in the covariates, that can make a test find an effect that is not there."
        ),
    }
    return [sentences[name].format(*figures) for name, figures in flags.items()]
