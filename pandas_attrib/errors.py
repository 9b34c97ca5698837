"""What the package raises and warns."""

import sys
import warnings
from types import FrameType


class DataError(ValueError):
    """The data cannot be analysed as given. The message names the column, cause and fix."""


class DataWarning(UserWarning):
    """The analysis ran, but something about the data bears on how to read it."""


class UnavailableError(ValueError):
    """One answer cannot be given, though the result's other answers stand."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller's line, however deep we are."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (__package__, "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def missing_extra(feature: str, package: str, extra: str) -> ImportError:
    """The error for an optional dependency that is not installed."""
    return ImportError(
        f"{feature} needs {package}, from the optional extra {extra!r}. Install it with "
        f'`pip install {package}`, or `pip install ".[{extra}]"` in a clone of pandas-attrib.'
    )
