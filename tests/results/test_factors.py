"""Families whose subgroups stand under factors, and their figure."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from pandas_attrib import DataWarning, compare

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


@pytest.fixture(scope="module")
def members():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"set": np.arange(1200) // 2, "z": np.arange(1200) % 2})
    frame["sex"] = np.where(frame["set"] % 2, "F", "M")
    frame["stage"] = frame["set"] % 3
    frame["y"] = rng.random(1200) < 0.2 + 0.4 * frame["z"] * (frame["sex"] == "F")

    def ratio(part):
        return part.attrib.odds_ratio("y ~ z | set")

    return {
        "Overall": ratio(frame),
        "Sex": {sex: ratio(part) for sex, part in frame.groupby("sex")},
        "Stage": frame.groupby("stage")[["y", "z", "set"]].apply(ratio),
    }


def text_of(family, **options):
    return " ".join(str(family.summary(**options)).split())


def test_each_factor_is_tested_alone_and_all_are_adjusted_together(members):
    family = pickle.loads(pickle.dumps(compare(members)))
    table = family.table
    for factor in ("Sex", "Stage"):
        alone = compare(members[factor]).test_equal_effects()
        assert family.test_equal_effects(factor) == alone
        assert (table.loc[factor, "pvalue_interaction"] == alone.pvalue).all()
    assert table.index[0] == ("Overall", "") and np.isnan(table["pvalue_interaction"].iloc[0])
    flat = compare(
        dict(enumerate([members["Overall"], *members["Sex"].values(), *members["Stage"]]))
    )
    assert np.array_equal(table.iloc[:, :-1], flat.table)
    assert list(family.sensitivity(1).columns) == list(table.index)
    said = text_of(family, alpha=0.1)
    assert "rejects for Sex." in said and "not adjusted for their number" in said


def test_the_factor_must_be_named_if_there_are_several(members):
    for factor in (None, "Overall", "sex"):
        with pytest.raises(ValueError, match="one of 'Sex', 'Stage'"):
            compare(members).test_equal_effects(factor)
    one = compare({name: members[name] for name in ("Overall", "Sex")})
    assert one.test_equal_effects() == one.test_equal_effects("Sex")
    with pytest.raises(ValueError, match="has none"):
        compare(members["Sex"]).test_equal_effects("Sex")


@pytest.mark.parametrize("combine", ["fisher", "truncated-product"])
def test_products_are_refused_across_factors(members, combine):
    with pytest.raises(ValueError, match="needs independent results"):
        compare(members, combine=combine)
    alone = compare({"Sex": members["Sex"]}, combine=combine)
    assert alone.pvalue == compare(members["Sex"], combine=combine).pvalue


def test_a_factor_without_a_test_says_why(members):
    family = compare({"Sex": members["Sex"], "Odd": {"All": members["Overall"], **members["Sex"]}})
    with pytest.warns(DataWarning, match="Odd: 'Odd: All' .* whole study"):
        assert family.table.loc["Odd", "pvalue_interaction"].isna().all()
    assert "No p-value for interaction is shown for Odd" in text_of(family)
    texts = [text.get_text() for text in family.plot(Figure().subplots()).texts]
    assert "No test for interaction" in texts


def test_gamma_by_name_and_bad_members(members):
    table = compare(members, gamma={"Overall": 1.2, ("Sex", "F"): 2}).table
    assert table["pvalue"].iloc[0] == members["Overall"].test(1, gamma=1.2).pvalue
    assert table["pvalue"].iloc[1] == members["Sex"]["F"].test(1, gamma=2).pvalue
    with pytest.raises(ValueError, match="'Sex' is empty"):
        compare({"Sex": {}})
    with pytest.raises(TypeError, match=r"\('A', 'Sex'\) is a dict"):
        compare({"A": {"Sex": members["Sex"]}})


@pytest.mark.parametrize("width", [3.5, 7])
@pytest.mark.parametrize("simultaneous", [False, True])
def test_the_figure_fits_a_journals_page(members, width, simultaneous):
    figure = Figure((width, 3.2), layout="constrained")
    rename = {"Sex[F]": "Women", "stage[2]": "Advanced", "Stage": "Stage at diagnosis"}
    family = compare(members, simultaneous=simultaneous)
    ax = family.plot(figure.subplots(), rename=rename)
    figure.draw_without_rendering()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["Overall", "Sex", "Women", "M", "Stage at diagnosis", "0", "1", "Advanced"]
    notes = {x.xy[1]: x.get_text() for x in ax.texts if "interaction" in x.get_text()}
    assert list(notes) == [1, 4]
    assert notes[4].endswith(f"{family.test_equal_effects('Stage').pvalue:#.2g}")
    texts = [x for x in (*ax.texts, *ax.get_yticklabels(), ax.xaxis.label) if x.get_text()]
    boxes = [Text.get_window_extent(text) for text in texts]
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert min(text.get_fontsize() for text in texts) >= 6
    assert ax.get_position().width > 0.2
