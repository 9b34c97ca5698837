"""An expression gives the plain column's answer, or says why it does not."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pandas_attrib import DataError, DataWarning, datasets

COMPARED = "I(induced == 'yes') ~ hospital | pair"


def births(spelling):
    """With the induced home births spelt another way."""
    frame = datasets.load("home_birth")
    text = frame["induced"].map({1: "yes", 0: "no"})
    return frame.assign(induced=text.mask((text == "yes") & (frame["hospital"] == 0), spelling))


def test_missing_words_are_missing_unless_the_expression_names_them():
    frame = births("NA")
    plain = frame.attrib.effect("induced ~ hospital | pair")
    assert frame.attrib.effect(COMPARED).nobs == plain.nobs == 407
    assert frame.attrib.effect("I(induced.isin(['yes', 'NA'])) ~ hospital | pair").nobs == 414


def test_text_that_misses_by_its_letter_case_is_warned_of():
    with pytest.warns(DataWarning, match="'Yes', which the formula does not match"):
        births("Yes").attrib.effect(COMPARED)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lowered = births("Yes").attrib.effect("I(induced.str.lower() == 'yes') ~ hospital | pair")
    assert lowered.lower == 20


def test_a_term_outside_its_domain_is_warned_of():
    frame = datasets.load("cadmium")
    with pytest.warns(DataWarning, match="undefined in 3 rows"):
        frame.attrib.sets("I(np.log(microglobulin - 100) > 5) ~ exposed | pair")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 40))
    return pd.DataFrame({"s": np.arange(40) // 2, "z": np.arange(40) % 2, "y": y, "x": x + 5})


def count(sets):
    return sets.table.events.sum()


@pytest.mark.parametrize(
    "term",
    [
        "I(g >= 'good')",
        "I('good' < g)",
        "g.ge('good')",
        "g.between('a', 'g')",
        "I(g == g.max())",
        "I(g.fillna('poor') > 'good')",
    ],
)
def test_no_order_is_made_up(frame, term):
    frame["g"] = ["excellent", "good", "poor", "poor"] * 10
    assert count(frame.attrib.sets(f"{term} ~ z")) in (10, 20, 30)
    frame["g"] = frame.g.astype("category")
    with pytest.raises(DataError, match="needs an order"):
        frame.attrib.sets(f"{term} ~ z")
    with pytest.raises(DataError, match="needs an order"):
        frame.attrib.match(f"z ~ {term}")
    assert count(frame.attrib.sets("I(g.astype(str) >= 'good') ~ z")) == 30


@pytest.mark.parametrize(
    "term", ["I(s^2)", "s^2", "I(x^2)", "I(z^2)", "I((s^2).fillna(0))", "(x + s)^2"]
)
def test_a_caret_is_no_power(frame, term):
    frame["w"] = frame.z
    for call in (
        lambda: frame.attrib.match(f"I(y > 0) ~ {term}"),
        lambda: frame.attrib.additive("y ~ w", covariates=term),
    ):
        with pytest.raises(DataError, match=r"\*\*"):
            call()
    with pytest.raises(DataError, match=r"\*\*"):
        frame.attrib.rank_effect(f"{term} ~ w")


def test_a_caret_between_truth_values_is_exclusive_or(frame):
    frame["b"] = (frame.y > 0) * 1
    for term in ("I((y > 0) ^ (z == 1))", "I(b ^ z)"):
        assert count(frame.attrib.sets(f"{term} ~ z")) == (frame.b != frame.z).sum()


@pytest.mark.parametrize(
    "term",
    [
        "I(y > np.percentile(y, 75))",
        "I(y > cutoff)",
        "y.gt(np.median(y.to_numpy()))",
        "I(y.notna() & (y > np.quantile(y, 0.5)))",
        "I(np.digitize(y, np.percentile(y, [25, 75])) > 0)",
        "I(y - y.mean(skipna=False) > 0)",
        "y.groupby(z).transform(lambda v: v > np.percentile(v, 75))",
    ],
)
def test_a_summary_that_is_nan_is_refused(frame, term):
    frame.loc[3, "y"] = np.nan
    cutoff = np.percentile(frame.y, 75)  # noqa: F841
    with pytest.raises(DataError, match=r"is NaN.*nanpercentile"):
        frame.attrib.sets(f"{term} ~ z")


@pytest.mark.filterwarnings("ignore:.* is undefined")
def test_nan_that_is_meant_is_not_refused(frame):
    frame.loc[3, "y"] = np.nan
    for term in ("I(y > np.nanpercentile(y, 75))", "I(y > y.quantile(0.75))"):
        assert count(frame.attrib.sets(f"{term} ~ z")) == 10
    assert frame.attrib.sets("I(np.where(s > 0, y, np.nan) > 0) ~ z").nobs == 37


@pytest.mark.parametrize(
    "term", ["{}", "center({})", "np.where({} > 5, 1, 0)", "np.nan_to_num({})", "I(s * {})"]
)
@pytest.mark.parametrize("outside", ["series", "whole.x", "held['x']"])
def test_a_series_from_outside_is_aligned_by_label(frame, term, outside):
    series, whole, held = frame.x, frame, {"x": frame.x}  # noqa: F841
    shuffled = frame.sort_values("y").assign(y=frame.y.mask(frame.index == 3))
    found = shuffled.attrib.additive("y ~ z | s", covariates=term.format(outside))
    assert found.pvalue == shuffled.attrib.additive("y ~ z | s", covariates=term.format("x")).pvalue
    found = shuffled.attrib.balance(f"z ~ {term.format(outside)} | s").table
    np.testing.assert_allclose(found, shuffled.attrib.balance(f"z ~ {term.format('x')} | s").table)
    with pytest.raises(DataError, match="frame's index"):
        shuffled.set_axis(range(1, 41)).attrib.match(f"z ~ {term.format(outside)}")


@pytest.mark.filterwarnings("error")
def test_the_missing_values_of_a_series_from_outside_are_aligned_too(frame):
    other = frame.x.mask(frame.index < 3)[::-1]
    expected = frame.assign(other=other).attrib.sets("I(y - other > -5) ~ z | s").table
    assert_frame_equal(frame.attrib.sets("I(y - other > -5) ~ z | s").table, expected)
    with pytest.raises(DataError, match="'other' is missing"):
        frame.attrib.match("z ~ other")


def test_a_lookup_table_is_not_taken_for_a_column(frame):
    table = pd.Series(frame.y.to_numpy(), index=frame.index + 100)  # noqa: F841
    frame["id"] = frame.index + 100
    for term in ("id.map(table)", "table.to_numpy()", "y - table.min() + y.min()"):
        assert count(frame.attrib.sets(f"I({term} > 0) ~ z")) == (frame.y > 0).sum()


@pytest.mark.parametrize(
    "name", ["income.1974", "re.x", ".w", "âge", "\u00b5g", "m²", "年齢", "a.b.2"]
)
def test_a_name_works_in_every_position(frame, name):
    renamed = frame.rename(columns={"x": name})
    for right in ("{} + y", "{}:y", "np.log({})", "I({}.fillna(0) > 5)", "bs({}, df=3)"):
        expected = frame.attrib.balance(f"z ~ {right.format('x')} | s").table
        found = renamed.attrib.balance(f"z ~ {right.format(name)} | s").table
        assert_frame_equal(found, expected.rename(index=lambda x: x.replace("x", name)))
    assert name in str(renamed.attrib.additive("y ~ z", covariates=f"{name} + s").summary())
    assert count(renamed.attrib.sets(f"I({name} > 5) ~ z")) == (frame.x > 5).sum()
    for old, formula in {"z": "~ {} | s", "s": "~ z + strata(C({}))"}.items():
        assert frame.rename(columns={old: name}).attrib.sets(formula.format(name)).n_sets == 20


@pytest.mark.parametrize("name", ["blood pressure", "class", "BMI (kg/m2)"])
def test_any_name_is_a_whole_term(frame, name):
    table = frame.rename(columns={"x": name}).attrib.balance(f"z ~ y + {name} | s").table
    assert list(table.index) == ["y", name]


@pytest.mark.parametrize(
    "term", ["Q(name)", "Q('od' + 'd x')", "Q(f'{name}')", "Q(name=name)", "Q(7)", "Q('mine')"]
)
def test_q_takes_what_patsys_takes(frame, term):
    name, mine = "odd x", frame.x
    frame[name] = frame[7] = mine
    assert count(frame.attrib.sets(f"I({term} > 5) ~ z")) == (mine > 5).sum()
    found = frame.attrib.balance(f"z ~ {term} | s").table
    np.testing.assert_allclose(found, frame.attrib.balance("z ~ x | s").table)


@pytest.mark.parametrize("formula", ["z ~ .", "z ~ . - y"])
def test_the_advice_for_a_dot_works(frame, formula):
    with pytest.raises(DataError, match="all other columns") as caught:
        frame.attrib.match(formula)
    keywords = re.search(r"treatment=.*\)", str(caught.value))[0]
    ids = eval(f"df.attrib.match({keywords})", {"df": frame})
    assert ids.equals(frame.attrib.match("z ~ s + y + x"))


def test_a_row_label_is_not_taken_for_an_attribute(frame):
    labelled = frame.rename(index={0: "contrast", 1: "data", 2: "categories", 3: "levels"})
    found, expected = (x.attrib.balance("z ~ np.log(x) | s").table for x in (labelled, frame))
    assert_frame_equal(found, expected)
