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
    """The data cannot be analysed as given. The message names the column, cause and fix."""


class DataWarning(UserWarning):
    """The analysis ran, but something about the data bears on how to read it."""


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
