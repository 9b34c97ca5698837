"""The package's errors and warnings, and its refusal when memory runs out."""

import functools
import sys
import warnings
from collections.abc import Callable
from types import FrameType, FunctionType
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class DataError(ValueError):
    """The data cannot be analysed as given. The message names the column, cause and fix.

    Notes
    -----
    It is also raised for want of memory. Covariates take 8 bytes for each row of each column, and
    an analysis needs several copies. They are refused beforehand if the system will not reserve
    that much, or a Linux container's limit leaves no room. Any other `MemoryError` becomes a
    `DataError` too, but the system can still kill a process that outgrows its memory.
    """


class DataWarning(UserWarning):
    """The analysis ran, but something about the data bears on how to read it.

    Notes
    -----
    These are the doubtful readings of a column that draw it.

    - With `treated` or `event`, a column of over two values has all the others read as 0.
    - Labels that differ only in letter case are kept apart in a covariate or an expression.
    - Bytes that are not UTF-8 are read as Latin-1.
    - Text or categories get an indicator each, even if they are many dates or ordered numbers.
    - A date written as 20200131 is a number, so the difference of two is not in days.
    - An undefined value, such as the logarithm of a negative outcome, is missing.
    - An empty set id means unmatched.
    - A set id of -1 or "none", or of 0 for an unusually large set, is one set like any other.
    - Set ids that are floats and run 1.1, ..., 1.9, 1.11 have 1.1 and 1.10 as one set.
    - `displacement` counts people who are alone in their set in its quantile. It warns if they
      are over 0.1% of the study.
    - `freq` counts people, not sets, even if it is constant within every set.
    """


class UnavailableError(ValueError):
    """One answer cannot be given, though the result's other answers stand."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the first calling line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (__package__, "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def refusing_out_of_memory(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """A decorator that turns a `MemoryError` into a `DataError` that says what to do."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        try:
            return function(*args, **kwargs)
        except MemoryError as error:
            detail = f" ({error})" if str(error) else ""
        # Raised outside the handler, so that no traceback keeps the large arrays alive.
        raise DataError(
            f"{function.__name__} needs more memory than is available{detail}. Allow the "
            "process more memory, or ask for less: fewer rows, covariates or categories."
        )

    return guarded


class RefusesOutOfMemory:
    """A base class that applies `refusing_out_of_memory` to public methods and properties."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name, member in list(vars(cls).items()):
            if isinstance(member, FunctionType) and not name.startswith("_"):
                setattr(cls, name, refusing_out_of_memory(member))
            elif isinstance(member, property) and member.fget and not name.startswith("_"):
                setattr(cls, name, member.getter(refusing_out_of_memory(member.fget)))


def missing_extra(feature: str, package: str, extra: str) -> ImportError:
    """The error for an optional dependency that is not installed."""
    return ImportError(
        f"{feature} needs {package}, from the optional extra {extra!r}. Install it with "
        f'`pip install {package}`, or `pip install ".[{extra}]"` in a clone of pandas-attrib.'
    )
