"""Docstring text for the parameters that several public functions share, written once."""

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])

SHARED = {
    "formula": """
        formula : str, optional
            ``"outcome ~ treatment | set"``. Without sets the study is one unmatched stratum.
            Terms may be expressions such as ``I(bmi > cutoff)``, which are evaluated as Python.
        outcome, treatment : column name, optional
            In place of `formula`. Unlike its terms, these are never evaluated.
        sets : column name or list of column names, optional
            The matched sets or strata, if `formula` does not name them.""",
    "gamma": """
        gamma : float, default 1
            The hidden bias to allow for: the largest factor by which the odds of treatment may
            differ between two people in the same set. 1 means no hidden bias.""",
    "alpha": """
        alpha : float, default 0.05
            The significance level. Confidence intervals have coverage ``1 - alpha``.""",
    "method": """
        method : {"auto", "exact", "saddlepoint", "normal"}, default "auto"
            How p-values are computed. "auto" is exact, or a proven upper bound, wherever that is
            quick, and otherwise a close approximation. "exact" never approximates. "normal" is the
            large-sample approximation of the papers.""",
    "two_sided": """
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            The alternative hypothesis. "greater" gives only a lower confidence limit, and "less"
            only an upper one.""",
    "greater": """
        alternative : {"greater", "two-sided", "less"}, default "greater"
            The alternative hypothesis. "greater" gives only a lower confidence limit, and "less"
            only an upper one.""",
    "treated": """
        treated : scalar, optional
            The value of the treatment that means treated or exposed. It is needed unless the
            coding is plain, as with 0 and 1 or False and True.""",
    "event": """
        event : scalar, optional
            The value of the outcome that means the event, or a case. It is needed unless the
            coding is plain, as with 0 and 1 or False and True.""",
    "missing": """
        missing : {"drop", "raise"}, default "drop"
            Whether rows with a missing value are left out and counted, or refused. Rows without a
            set are unmatched, and are always left out and counted.""",
    "unit": """
        unit : column name, optional
            Identifies people, so that duplicates, and controls reused in a cohort, are refused.
            People may recur in the sets of a case-control study. With
            ``Surv(start, stop, event)``, one person may have several rows.""",
    "freq": """
        freq : column name, optional
            The number of people that each row stands for.""",
    "competing": """
        competing : scalar or list, optional
            For a censored time: the value or values of the status that rule the event out, such
            as death before relapse. Risks are then cumulative incidences, and hazard ratios are
            cause-specific.""",
    "rename": """
        rename : mapping, optional
            The words to print for column names or whole labels, as in ``{"sex": "Sex",
            "I(income == 0)": "No income", "stage[2]": "Stage II"}``. Keys that do not occur are
            ignored, so one mapping serves a whole paper.""",
    "ax": """
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.""",
}


def shared_docs(**own: str) -> Callable[[Documented], Documented]:
    """A decorator that replaces each docstring line ``$name`` by that text of `SHARED` or `own`."""
    texts = SHARED | own

    def fill(line: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(texts[line[2]]).strip("\n"), line[1])

    def decorate(function: Documented) -> Documented:
        # Python's -OO flag removes docstrings.
        if function.__doc__:
            function.__doc__ = re.sub(r"(?m)^( *)\$(\w+)$", fill, function.__doc__)
        return function

    return decorate
