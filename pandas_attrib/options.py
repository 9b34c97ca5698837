"""Checks on option values, each with an error that lists what is allowed."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any, TypeVar

import numpy as np

Choice = TypeVar("Choice", bound=str)


def one_of(name: str, value: Any, allowed: Collection[Choice]) -> Choice:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")
    return next(choice for choice in allowed if choice == value)


def is_number(value: Any) -> bool:
    """Whether `value` is a finite real number. `True` is not: it is probably a mistake."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def at_least(name: str, value: Any, least: float) -> float:
    if not is_number(value) or value < least:
        raise ValueError(f"{name} must be a finite number of at least {least:g}; got {value!r}.")
    return float(value)


def proportion(name: str, value: Any, *, ends: bool = False) -> float:
    """A number between 0 and 1, which with `ends` may be 0 or 1."""
    if not is_number(value) or not (0 <= value <= 1 if ends else 0 < value < 1):
        interval = "[0, 1]" if ends else "(0, 1)"
        raise ValueError(f"{name} must be a number between 0 and 1, in {interval}; got {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    if not is_number(value) or value != int(value) or (least is not None and value < least):
        bound = "" if least is None else f" of at least {least}"
        raise ValueError(f"{name} must be a whole number{bound}; got {value!r}.")
    return int(value)


def random_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number of at least 0, a numpy Generator or None; got {rng!r}."
        ) from None
