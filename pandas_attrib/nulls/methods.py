"""The methods for computing a p-value, and the rule that chooses one.

Under a hidden bias of at most gamma, a test statistic has a family of possible null distributions,
and the p-value is the largest of their tail probabilities. A `Null` is such a family. It says which
methods can compute that tail, and `choose` picks one of them for the user's ``method=``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import IntEnum, StrEnum
from typing import NamedTuple

from pandas_attrib.nulls.normal import Moments

# GREATER tests "the effect is at most this" by an upper tail, and so yields the lower limit.
GREATER = 1
LESS = -1


class Method(StrEnum):
    """From the most accurate to the least."""

    EXACT = "exact"
    BOUND = "bound"
    SADDLEPOINT = "saddlepoint"
    NORMAL = "normal"
    WALD = "wald"


class Support(IntEnum):
    """Whether a method is unavailable, used only if asked for, or open to ``method="auto"``."""

    NO = 0
    ON_REQUEST = 1
    BY_DEFAULT = 2


class Tail(NamedTuple):
    """A one-sided p-value and its method. An exact search that is cut short gives a bound."""

    pvalue: float
    method: Method


class Null(ABC):
    """A test statistic, with its possible null distributions under a bias of at most gamma.

    Moments and p-values are those of the distribution with the largest tail on `side`.
    """

    side: int
    # What `method="exact"` covers, for the error where it does not.
    exact_limits = ""

    @abstractmethod
    def moments(self) -> Moments: ...

    def supports(self, method: Method) -> Support:
        """A subclass makes the normal method a default only if within 2%, down to p = 0.001."""
        return Support.ON_REQUEST if method is Method.NORMAL else Support.NO

    def tail(self, method: Method) -> Tail:
        return _TAILS[method](self)

    def exact_tail(self) -> Tail:
        raise NotImplementedError

    def bound_tail(self) -> Tail:
        raise NotImplementedError

    def saddlepoint_tail(self) -> Tail:
        raise NotImplementedError

    def wald_tail(self) -> Tail:
        raise NotImplementedError

    def normal_tail(self) -> Tail:
        return Tail(self.moments().tail(self.side), Method.NORMAL)


_TAILS: dict[Method, Callable[[Null], Tail]] = {
    Method.EXACT: lambda null: null.exact_tail(),
    Method.BOUND: lambda null: null.bound_tail(),
    Method.SADDLEPOINT: lambda null: null.saddlepoint_tail(),
    Method.NORMAL: lambda null: null.normal_tail(),
    Method.WALD: lambda null: null.wald_tail(),
}

DESCRIPTIONS = {
    Method.EXACT: "exact",
    Method.BOUND: "a proven upper bound on the exact p-value",
    Method.SADDLEPOINT: "saddlepoint approximation",
    Method.NORMAL: "normal approximation, no continuity correction",
    Method.WALD: "Wald's normal approximation for the log of the ratio",
}

# Each value of ``method=``: the methods that it tries in turn, and the support that each needs.
RULES = {
    "auto": [
        (Method.EXACT, Support.BY_DEFAULT),
        (Method.BOUND, Support.BY_DEFAULT),
        (Method.NORMAL, Support.BY_DEFAULT),
        (Method.SADDLEPOINT, Support.BY_DEFAULT),
        (Method.NORMAL, Support.ON_REQUEST),
    ],
    "exact": [(Method.EXACT, Support.ON_REQUEST), (Method.BOUND, Support.ON_REQUEST)],
    "saddlepoint": [(Method.SADDLEPOINT, Support.ON_REQUEST), (Method.EXACT, Support.BY_DEFAULT)],
    "normal": [(Method.NORMAL, Support.ON_REQUEST)],
}
PUBLIC_RULES = tuple(RULES)
# Only for odds and hazard ratios. An estimate of 0 or infinity has no Wald interval.
RULES["wald"] = [(Method.WALD, Support.ON_REQUEST), *RULES["auto"]]
# Results stored in format 1 keep their answers, so they never take the other two methods. For the
# same reason, a family extends its reach through those methods, and never by supporting EXACT more.
_FORMAT_1_RULES = {
    "auto": [(Method.EXACT, Support.BY_DEFAULT), (Method.NORMAL, Support.ON_REQUEST)],
    "exact": [(Method.EXACT, Support.ON_REQUEST)],
    "normal": RULES["normal"],
}


def choose(rule: str, null: Null, *, is_format_1: bool = False) -> Method | None:
    """The method that `rule` picks, or None if it asks for what this family cannot give."""
    steps = _FORMAT_1_RULES[rule] if is_format_1 else RULES[rule]
    return next((method for method, least in steps if null.supports(method) >= least), None)


def roughest(methods: Iterable[Method]) -> Method:
    """The least accurate of the methods."""
    return max(methods, key=list(Method).index)


def support_within(size: float, by_default: float, on_request: float) -> Support:
    """The support for a problem of `size`, given the largest sizes allowed at each level."""
    if size <= min(by_default, on_request):
        return Support.BY_DEFAULT
    return Support.ON_REQUEST if size <= max(by_default, on_request) else Support.NO
