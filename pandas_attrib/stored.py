"""The stored format: what a pickle holds, and how it is opened.

A pickle holds a format number, the public name of a class and that class's inputs as plain data.
It names no internal class, so the internals stay free to change. Every pickle names `restore`,
which therefore never moves. To change what is stored, raise `FORMAT` and migrate in `restore`.
"""

import datetime
import importlib
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import NaTType, NAType

from pandas_attrib.study.records import Storable

FORMAT = 4

# How each kind of index label is made again, from what `_label_parts` gives.
_LABELS: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "timestamp": lambda text, zone, unit: _in_zone(pd.Timestamp(text), zone).as_unit(unit),
    "timedelta": lambda count, unit: pd.Timedelta(np.timedelta64(count, unit)),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "decimal": Decimal,
}


class Stored:
    """An immutable public object that is pickled as the keywords that would build it again.

    `_inputs` may hold Python's own scalars, tuples, lists and dicts, numpy arrays, records, the
    labels of a pandas index, and other stored objects.
    """

    _inputs: dict[str, Any]

    def __init__(self, **inputs: Any) -> None:
        self._inputs = inputs

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} is immutable; cannot set {name!r}.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; cannot delete {name!r}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, type(self).__name__, flatten(self._inputs))


def restore(format_number: int, class_name: str, inputs: Any) -> Any:
    if format_number > FORMAT:
        raise ValueError(
            f"This {class_name} was stored in format {format_number}, and this release of "
            f"pandas-attrib reads formats up to {FORMAT}. Upgrade pandas-attrib to open it."
        )
    inputs = _rebuild(inputs)
    if format_number < 4 and "settings" in inputs:
        inputs["settings"] = _migrated_settings(inputs["settings"], format_number)
    if format_number < 3 and inputs.get("analysis") == "versions":
        inputs["data"] = Storable.by_name["versions"].from_stored(**inputs["data"])
    return getattr(importlib.import_module("pandas_attrib"), class_name)(**inputs)


def _migrated_settings(settings: dict[str, Any], format_number: int) -> dict[str, Any]:
    """Mark a result from format 1, in which "auto" and "exact" had narrower meanings."""
    # Formats 2 and 3 put that mark in the method's name, if such a result was stored again.
    method, mark, _ = settings["method"].partition(", format 1")
    is_format_1 = method in ("auto", "exact") and (format_number == 1 or bool(mark))
    return settings | {"method": method, "is_format_1": is_format_1}


def flatten(value: Any) -> Any:
    """Tag every container, so that no data of the user's can be taken for a record."""
    if isinstance(value, Storable) and value.stored_as:
        return value.stored_as, flatten(value.stored_fields())[1]
    if isinstance(value, Stored):
        return "stored", value.__reduce__()[1]
    if label := _label_parts(value):
        return "label", flatten(label)
    if isinstance(value, dict):
        return "dict", {key: flatten(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return "list" if isinstance(value, list) else "tuple", [flatten(item) for item in value]
    if isinstance(value, np.ndarray):
        # numpy's own pickles name its internals, which have moved between releases.
        items = value.ravel().tolist() if value.dtype == object else value.tobytes()
        return "array", (value.dtype.str, value.shape, items)
    if isinstance(value, Storable) or type(value).__module__.startswith(f"{__package__}."):
        raise TypeError(
            f"A {type(value).__name__} cannot be stored: the pickle would name an internal class. "
            "Derive it from Storable, with stored_as=."
        )
    return "value", value.item() if isinstance(value, np.generic) else value


def _label_parts(value: Any) -> tuple[Any, ...] | None:
    """The kind and parts of a label whose own pickle would name a class."""
    if isinstance(value, np.datetime64 | datetime.datetime):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64 | datetime.timedelta):
        value = pd.Timedelta(value)
    match value:
        case NAType():
            return ("NA",)
        case NaTType():
            return ("NaT",)
        case pd.Timestamp():
            zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None)
            return "timestamp", value.isoformat(), zone, value.unit
        case pd.Timedelta():
            return "timedelta", value.asm8.astype(np.int64), value.unit
        case datetime.date():
            return "date", value.isoformat()
        case datetime.time():
            return "time", value.isoformat()
        case pd.Period():
            return "period", value.ordinal, value.freqstr
        case pd.Interval():
            return "interval", value.left, value.right, value.closed
        case Decimal():
            return "decimal", str(value)
    return None


def _in_zone(time: pd.Timestamp, zone: str | None) -> pd.Timestamp:
    return time.tz_convert(zone) if zone else time


def _rebuild(tagged: Any) -> Any:
    tag, content = tagged
    if tag == "value":
        return content
    if tag == "stored":
        return restore(*content)
    if tag == "label":
        kind, *parts = _rebuild(content)
        return _LABELS[kind](*parts)
    if tag == "array":
        dtype, shape, items = content
        if isinstance(items, bytes):
            return np.frombuffer(items, dtype).reshape(shape).copy()
        return np.fromiter(items, dtype=object).reshape(shape)
    if tag in ("list", "tuple"):
        items = [_rebuild(item) for item in content]
        return items if tag == "list" else tuple(items)
    fields = {key: _rebuild(item) for key, item in content.items()}
    return fields if tag == "dict" else Storable.by_name[tag].from_stored(**fields)
