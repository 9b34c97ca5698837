"""``rename=`` changes the names in summaries and plots, and nothing else."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from pandas_attrib import MatchedSets, compare
from tests.results.cases import KINDS
from tests.results.random_analyses import random_analysis

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

# "set" and "time" are also words of the sentences, which must stay.
WORDS = {"y": "Qoutcome", "z": "Qarm", "set": "Qgroup", "time": "Qdays", "dose": "Qdose"}


def words_of(text):
    return re.sub(r"[=-]{4,}", "", str(text)).split()


def drawn(plot, **options):
    ax = plot(Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return " ".join(text.get_text() for text in ax.figure.findobj(Text))


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"set": np.arange(120) // 2, "z": np.arange(120) % 2})
    frame["sex"] = rng.choice(["F", "M"], 120)
    frame["pay"] = rng.poisson(1, 120).astype(float)
    frame["y"] = rng.normal(frame["z"])
    return frame


@pytest.mark.parametrize("kind", KINDS)
def test_a_summary_differs_only_in_its_names(kind):
    result = random_analysis(kind, 0).run()
    before = str(result.summary())
    renamed = str(result.summary(rename=WORDS))
    assert "Qoutcome" in renamed and "Qarm" in renamed
    assert not re.search(r"(?<![\w'(])[yz](?![\w'-])", renamed)
    for name, words in WORDS.items():
        renamed = renamed.replace(words, name)
    assert words_of(renamed) == words_of(before) == words_of(result.summary())


def test_words_are_escaped(frame):
    result = frame.attrib.additive("y ~ z | set")
    rename = {"y": "<b>$5 & $6"}
    summary = result.summary(rename=rename)
    assert "&lt;b&gt;$5 &amp; $6" in summary.as_html() and r"\$5 \& \$6" in summary.as_latex()
    for plot in (result.plot_sensitivity, result.plot_pvalues, compare({"a": result}).plot):
        assert r"<b>\$5 & \$6" in " ".join(drawn(plot, rename=rename).split())


def test_balance_names_its_rows_from_their_parts(frame):
    frame = frame.assign(age=frame["y"].mask(frame["pay"] > 2))
    formula = "z ~ sex + I(pay == 0) + sex:pay + age | set"
    balance = pickle.loads(pickle.dumps(frame.attrib.balance(formula, missing="indicator")))
    rename = {"sex": "Sex", "sex[M]": "Men", "I(pay == 0)": "Unpaid", "age": "Age", "z": "Arm"}
    table = balance.describe(median="age", labels=("A", "B"), rename=rename)
    times = "\N{MULTIPLICATION SIGN}"
    expected = ["n", "Men", "Unpaid", f"Sex: F {times} pay", f"Men {times} pay", "Age"]
    assert list(table.index) == [*expected, "Age: missing"]
    plain = balance.describe(median="age", labels=("A", "B"))
    assert table.set_axis(plain.index).equals(plain)
    for text in (str(balance.summary(rename=rename)), drawn(balance.plot, rename=rename)):
        assert "Unpaid" in text and "sex[" not in text and "I(" not in text
    assert "Treated (Arm)" in drawn(balance.plot_overlap, rename=rename)


def test_each_column_that_defines_the_sets(frame):
    result = frame.attrib.additive("y ~ z", sets=["sex", "pay"])
    assert "by Sex + pay" in str(result.summary(rename={"sex": "Sex"}))


def test_matched_sets():
    sets = MatchedSets.from_pairs(both=1, first=3, second=6, neither=16)
    assert "Outcome: Stroke" in " ".join(words_of(sets.summary(rename={"event": "Stroke"})))


def test_a_familys_labels(frame):
    frame = frame.assign(old=frame["set"] % 2, town=np.where(frame["set"] < 30, "a", "b"))
    results = {
        key: part.attrib.additive("y ~ z | set") for key, part in frame.groupby(["old", "town"])
    }
    family = compare(pd.Series(results).rename_axis(["old", "town"]))
    rename = {"old": "Aged", "old[1]": "Old", "town[a]": "Ayr", "old = 1, b": "The rest"}
    labels = [row[0].data for row in family.summary(rename=rename).tables[1][1:]]
    assert labels == ["Aged = 0, Ayr", "Aged = 0, b", "Old, Ayr", "The rest"]
