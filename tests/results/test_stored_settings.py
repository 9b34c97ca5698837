"""A result from format 1 keeps its narrower choice of methods, through every later format."""

import pickle

import numpy as np
import pytest

from pandas_attrib import compare, stored
from tests.support import random_frame

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


@pytest.fixture(scope="module")
def result():
    frame = random_frame(np.random.default_rng(0), "pairs", 60)
    return frame.attrib.additive("y ~ z | set", gamma=1.5)


def as_stored(result, format_number, method):
    """The arguments of `restore` in a pickle of that format."""
    settings = {"gamma": 1.5, "alpha": 0.05, "method": method, "alternative": "two-sided"}
    return format_number, "AdditiveResult", stored.flatten(result._inputs | {"settings": settings})


@pytest.mark.parametrize(
    ("format_number", "method", "used"),
    [
        (1, "auto", "normal"),
        (1, "normal", "normal"),
        (2, "auto, format 1", "normal"),
        (3, "auto, format 1", "normal"),
        (2, "auto", "bound"),
        (3, "auto", "bound"),
    ],
)
def test_the_method_survives_being_stored_again(result, format_number, method, used):
    opened = stored.restore(*as_stored(result, format_number, method))
    again = pickle.dumps(opened)
    assert b"format 1" not in again and opened.__reduce__()[1][0] == 4
    assert opened.method == pickle.loads(again).method == used
    assert (opened.pvalue == result.pvalue) == (used == "bound")


def test_the_members_of_a_family_are_migrated_too(result):
    _, inputs = stored.flatten(compare({"a": result})._inputs)
    inputs["results"] = "list", [("stored", as_stored(result, 3, "auto, format 1"))]
    family = stored.restore(3, "FamilyResult", ("dict", inputs))
    assert family.pvalue == stored.restore(*as_stored(result, 1, "auto")).pvalue != result.pvalue
