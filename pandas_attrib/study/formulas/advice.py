"""What to write in place of R's and Stata's notation."""

import re

from pandas_attrib.errors import DataError
from pandas_attrib.study.formulas.syntax import QUOTED, split_outside_brackets

_SETS = 'Matched sets and strata go after the terms, as in "y ~ z | set", or in sets=.'
_RANDOM = f"Random effects are not fitted. {_SETS} Each set then has its own baseline."
# These describe the model, so they are no more use in covariates= than in the formula.
_NOT_COVARIATES = {
    "cluster": (
        'If the clusters are matched sets, write "y ~ z | set". For the Cox model clustered by '
        "set, pass that to hazard_ratio with marginal=True; by default it compares people within "
        "sets, as R's strata() does. If the clusters are the rows of one person's follow-up, name "
        "the person in unit=."
    ),
    "strata": _SETS,
    r"frailty(\.\w+)?": _RANDOM,
    "offset": (
        "Offsets are not taken. For counts in person-time, use rate_ratio and name the time itself "
        "in time=. For the time to a first event, use Surv(time, event) as the outcome."
    ),
    "tt": "For a covariate that changes with time, use rows of Surv(start, stop, event) and unit=.",
}
_FUNCTIONS = _NOT_COVARIATES | {
    r"(as\.)?(factor|ordered)|relevel": 'Write C(x), or C(x, Treatment("reference")).',
    "poly": "Write x + I(x**2) for a polynomial.",
    "ns|rcs|s|pspline": 'Write cr(x, df=3, constraints="center") for a natural cubic spline.',
    "ln|log|log2|log10|log1p|exp|sqrt": "Take the function from numpy, as in np.log(x).",
    "ifelse|cond": "Write np.where(condition, a, b).",
}
_OPERATORS = {
    r"%\s*in\s*%": "For R's x %in% c(1, 2) write x.isin([1, 2]), and for a nested term a:b.",
    r"#|(?<![\w.])(c|i|ib\d+)\.[^\W\d]": (
        "For Stata's i.x write C(x), for c.x write x, for a#b write a:b, and for a##b write a*b."
    ),
    r"\b(and|or|not)\b|&&|\|\||!(?!=)": "Combine conditions as in I((a > 1) & ~(b > 1) | (c > 1)).",
}


def advice_for(code: str) -> str:
    """What to write instead, if `code` cannot be read and uses R's or Stata's notation, or ""."""
    bare = QUOTED.sub("''", code)
    patterns = {rf"(?<![\w.])({name})\s*\(": advice for name, advice in _FUNCTIONS.items()}
    found = (advice for x, advice in (_OPERATORS | patterns).items() if re.search(x, bare))
    return " ".join(found)


def refuse_model_term(term: str) -> None:
    """Refuse terms such as ``cluster(id)``, which no analysis takes as covariates."""
    for name, advice in _NOT_COVARIATES.items():
        if re.match(rf"({name})\s*\(", term):
            raise DataError(f"The term {term!r} cannot be used. {advice}")
    if re.fullmatch(r"\([^()]*\)", term):
        refuse_bar(term[1:-1], term)


def refuse_bar(code: str, typed: str) -> None:
    """Refuse the ``1 | set`` of a random effect, which Python would compute as a bitwise or."""
    if len(split_outside_brackets(code, "|")) > 1:
        raise DataError(f"{typed!r} has a '|'. {_RANDOM} For a logical or, write I(a | b).")
