"""Untidy frames give the clean frame's inference."""

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import datasets


def untidy(frame):
    """Shuffled, all text, with a repeated index, a blank row and an unmatched one."""
    text = frame.assign(
        pair="1.1" + frame.pair.map("0".__mul__),
        exposed=np.where(frame.exposed, " Exposed", "UNEXPOSED "),
        microglobulin=frame.microglobulin.astype(str) + ",0",
    )
    extra = pd.DataFrame([[None] * 3, [None, "exposed", "5"]], columns=frame.columns)
    return pd.concat([text, extra]).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("method", "outcome"),
    [
        ("effect", "I(microglobulin > cutoff)"),
        ("displacement", "microglobulin"),
        ("rank_effect", "microglobulin"),
        ("additive", "np.log(microglobulin)"),
    ],
)
def test_same_answer(method, outcome):
    cutoff = 300  # noqa: F841
    clean, formula = datasets.load("cadmium"), f"{outcome} ~ exposed | pair"
    expected = getattr(clean.attrib, method)(formula)
    result = getattr(untidy(clean).attrib, method)(formula)
    assert (result.pvalue, result.lower) == pytest.approx((expected.pvalue, expected.lower))
    assert "blank row" in str(result.summary())


def test_later_edits_change_nothing():
    frame = datasets.load("cadmium").astype({"exposed": bool, "microglobulin": float})
    expected = frame.copy().attrib.additive("microglobulin ~ exposed | pair").lower
    result = frame.attrib.additive("microglobulin ~ exposed | pair")
    frame.loc[:20, ["pair", "microglobulin"]] = 0
    frame.loc[:20, "exposed"] = True
    assert result.lower == expected
