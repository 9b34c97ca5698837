"""``help()`` alone is enough to use each public callable, and the words are the field's own."""

import inspect
import re

import pytest

import pandas_attrib
from pandas_attrib import datasets
from pandas_attrib.accessor import AttribAccessor
from tests.support import ROOT

PUBLIC = {name: getattr(pandas_attrib, name) for name in pandas_attrib.__all__}
PUBLIC |= {f"datasets.{name}": getattr(datasets, name) for name in datasets.__all__}
CLASSES = [AttribAccessor, *filter(inspect.isclass, PUBLIC.values())]
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)}
METHODS = {
    member.__qualname__: member
    for owner in CLASSES
    for name, member in inspect.getmembers(owner, inspect.isroutine)
    if not name.startswith("_") and str(getattr(member, "__module__", "")).startswith("pandas_at")
}
CALLABLES = FUNCTIONS | METHODS
ANALYSES = {name: x for name, x in CALLABLES.items() if "gamma : float, default 1" in x.__doc__}
# In the order that numpydoc gives them.
SECTIONS = [
    *("Parameters", "Returns", "Raises", "Warns"),
    *("See Also", "Notes", "References", "Examples"),
]


def sections_of(function):
    _, *parts = re.split(r"\n(.+)\n---+\n", inspect.getdoc(function))
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", CALLABLES)
def test_the_parameters_described_are_those_of_the_signature(name):
    text = sections_of(CALLABLES[name]).get("Parameters", "")
    entries = re.findall(r"^(\w[\w, ]*) : .+\n    \S", text, re.MULTILINE)
    expected = set(inspect.signature(CALLABLES[name]).parameters) - {"self"}
    assert sorted(re.findall(r"\w+", " ".join(entries))) == sorted(expected)
    assert not re.search(r"^ *\$\w+$", CALLABLES[name].__doc__, re.MULTILINE)


@pytest.mark.parametrize("name", CALLABLES)
def test_the_usual_sections_are_there_and_in_order(name):
    needed = {"Returns", "See Also", "Examples"}
    needed |= {"Notes", "References"} if name in ANALYSES else set()
    found = list(sections_of(CALLABLES[name]))
    assert needed <= set(found)
    assert found == [section for section in SECTIONS if section in found]


def test_every_public_class_and_property_is_described():
    for owner in CLASSES:
        assert owner.__doc__, owner
        for name, member in inspect.getmembers(owner, inspect.isdatadescriptor):
            assert name.startswith("_") or issubclass(owner, Exception) or member.__doc__, name


@pytest.mark.parametrize("word", [r"\blaws?\b", r"% limits\b", r"\bgive[s_ ]+way\b"])
def test_words_that_a_statistician_could_not_look_up_stay_out(word):
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("pandas_attrib/**/*.py")]
    assert [x.name for x in paths if re.search(word, x.read_text(encoding="utf-8"), re.I)] == []
