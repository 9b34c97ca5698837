"""A program written against a release keeps working in every later one.

Each file in `released/` pins the public names, signatures and defaults of one release, and is never
written again. ``python -m tests.test_interface`` prints the file for a new release.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import pandas_attrib
from pandas_attrib import datasets, stored
from pandas_attrib.accessor import AttribAccessor

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


def parameters(function):
    """Each parameter as it is written: a star before a keyword-only one, and its default."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def public_interface():
    """Every public name, with its parameters, or its public base classes, or nothing."""
    things = {name: getattr(pandas_attrib, name) for name in pandas_attrib.__all__}
    things |= {f"datasets.{name}": getattr(datasets, name) for name in datasets.__all__}
    things |= {"accessor.AttribAccessor": AttribAccessor, "stored.restore": stored.restore}
    interface = {f"datasets.load({name!r})": list(datasets.load(name)) for name in datasets.names()}
    for name, thing in things.items():
        interface[name] = parameters(thing) if inspect.isfunction(thing) else []
        if not inspect.isclass(thing):
            continue
        for base in thing.__mro__[1:-1]:
            if base.__name__ in things or base.__module__ == "builtins":
                interface[f"{name} is {base.__name__}"] = []
        if dataclasses.is_dataclass(thing):
            interface[name] = parameters(thing)
        for member in dir(thing):
            if not member.startswith("_") and not issubclass(thing, Exception):
                value = getattr(thing, member)
                interface[f"{name}.{member}"] = parameters(value) if callable(value) else []
    return interface


def accepts_the_same_calls(before, now):
    """Positional parameters keep their places, and any new parameter has a default."""
    positional = [each for each in before if not each.startswith("*")]
    return (
        now[: len(positional)] == positional
        and set(before) <= set(now)
        and all("=" in each for each in set(now) - set(before))
    )


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_released_interface_still_holds(path):
    now = public_interface()
    broken = {
        name: (before, now.get(name))
        for name, before in json.loads(path.read_text(encoding="utf-8")).items()
        if name not in now or not accepts_the_same_calls(before, now[name])
    }
    assert not broken


@pytest.mark.parametrize(
    ("now", "is_compatible"),
    [
        (["a", "b=1", "*c=2", "*d=3"], True),
        (["a", "b=1", "*c=3"], False),
        (["a", "new=0", "b=1", "*c=2"], False),
        (["a", "b=1", "*c=2", "*d"], False),
        (["a", "b=1"], False),
    ],
)
def test_what_counts_as_a_break(now, is_compatible):
    assert accepts_the_same_calls(["a", "b=1", "*c=2"], now) == is_compatible


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in public_interface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
