"""An expression gives the plain column's answer, or says why it does not."""

import warnings

import pytest

from pandas_attrib import DataWarning, datasets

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
