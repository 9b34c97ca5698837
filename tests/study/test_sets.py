"""`MatchedSets` and its constructors."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import datasets
from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, read_sets, tally_of

FRAME = pd.DataFrame(
    {
        "set": ["b", "b", "b", "a", "a", "c", "c", None],
        "z": [1, 0, 0, 1, 0, 1, 0, 0],
        "y": [1, 1, 0, 1, 0, 1, 0, 1],
        "bp": [1.5, 2, np.nan, 4, 5, 6, 7, 8],
    }
)


def test_table_counts_and_structure():
    sets = read_sets(FRAME, Columns("y ~ z | set"))
    assert list(sets.table) == ["size", "treated", "events", "treated_events"]
    assert sets.table.index.name == "set"
    assert sets.table.T.to_dict("list") == {"a": [2, 1, 1, 1], "b": [3, 1, 2, 1], "c": [2, 1, 1, 1]}
    assert sets.counts.to_numpy().tolist() == [[2, 1, 1, 1, 2], [3, 1, 2, 1, 1]]
    assert sets.structure.to_dict() == {"1:1": 2, "1:2": 1}
    assert repr(sets) == "<MatchedSets: 7 people in 3 sets (1:1, 1:2)>"
    assert "1 (no set)" in sets.summary().as_text()


@pytest.mark.parametrize(
    ("formula", "nobs"), [("bp ~ z | set", 6), ("~ z | set", 7), ("z | set", 7)]
)
def test_without_a_binary_outcome(formula, nobs):
    sets = read_sets(FRAME, Columns(formula))
    assert (list(sets.table), list(sets.counts)) == (
        ["size", "treated"],
        ["size", "treated", "count"],
    )
    assert sets.nobs == nobs
    assert "Events" not in sets.summary().as_text()
    with pytest.raises(DataError, match="outcome"):
        tally_of(sets)


def test_an_unclear_binary_outcome_is_not_taken_for_a_continuous_one():
    with pytest.raises(DataError, match="event="):
        read_sets(FRAME.assign(y=FRAME.y + 1), Columns("y ~ z | set"))


@pytest.mark.parametrize(
    "ids",
    [
        pd.Series([7, 3]) + 2**62,
        pd.Series([7, 3], dtype="Int8"),
        pd.Series([0.5, 0.25]),
        pd.Series([True, False]),
        pd.Series(["1.10", "1.1"], dtype="string"),
        pd.Series(["b", "a"], dtype="category"),
        pd.Series(pd.to_datetime([7, 3], unit="D")),
        pd.Series(pd.to_datetime([7, 3], unit="D", utc=True)),
    ],
    ids=lambda ids: str(ids.dtype),
)
def test_labels_survive_and_are_stored_plainly(ids):
    frame = pd.DataFrame({"id": ids.take([0, 0, 0, 1, 1]), "z": [1, 0, 0, 1, 0], "site": "x"})
    sets = read_sets(frame, Columns("~ z | id"))
    assert b"pandas." not in pickle.dumps(sets)
    assert pickle.loads(pickle.dumps(sets)).table["size"].to_dict() == {ids[0]: 3, ids[1]: 2}
    table = read_sets(frame, Columns("~ z | site + id")).table
    assert table["size"].to_dict() == {("x", ids[0]): 3, ("x", ids[1]): 2}


def test_nothing_public_can_change_the_sets():
    sets = read_sets(FRAME, Columns("y ~ z | set"))
    for name in ("table", "counts", "structure"):
        value = getattr(sets, name)
        value.iloc[:] = 0
        assert getattr(sets, name).to_numpy().any()
    with pytest.raises(AttributeError, match="immutable"):
        sets.nobs = 1


def test_names_stay_plain_text():
    frame = FRAME.rename(columns={"y": "<b>y</b>"})
    sets = read_sets(frame, Columns(outcome="<b>y</b>", treatment="z"))
    assert "&lt;b&gt;y" in sets._repr_html_()


def test_the_constructors_agree_with_frames():
    def counts(name, formula):
        return read_sets(datasets.load(name), Columns(formula)).counts

    pairs = MatchedSets.from_pairs(
        both=173, first=91, second=67, neither=179, design="case-control"
    )
    assert pairs.counts.equals(counts("pylori", "mi ~ seropositive | pair"))
    assert tally_of(pairs).design == "case-referent"
    pairs = MatchedSets.from_pairs(both=1, first=34, second=6, neither=166)
    assert pairs.counts.equals(counts("home_birth", "induced ~ hospital | pair"))
    assert MatchedSets.from_counts(pairs.counts.iloc[::-1, ::-1]).counts.equals(pairs.counts)
    assert MatchedSets.from_counts(pairs.counts.rename(columns=str.upper)).nobs == 414
    assert len(pairs.table) == 207
    table = MatchedSets.from_table([[16, 5], [14, 18]])
    assert table.counts.equals(counts("underground", "died ~ no_pit"))


def test_several_tables_keep_their_positions():
    sets = MatchedSets.from_table([[[4, 3], [2, 1]], [[0, 0], [0, 0]], [[1, 0], [0, 1]]])
    assert sets.table.T.to_dict("list") == {0: [10, 7, 6, 4], 2: [2, 1, 1, 1]}


def test_a_crosstab_is_not_read_backwards():
    frame = datasets.load("underground")
    table = pd.crosstab(frame.no_pit, frame.died)
    with pytest.raises(DataError, match="must come first"):
        MatchedSets.from_table(table)
    assert MatchedSets.from_table(table.loc[[1, 0], [1, 0]]).table.treated_events.item() == 16
    table = table.set_axis(["alive", "dead"], axis=1).iloc[::-1]
    assert "event = alive" in MatchedSets.from_table(table).summary().as_text()


def test_a_list_of_crosstabs_is_read_as_one_is():
    frame = datasets.load("underground")
    table = pd.crosstab(frame.no_pit, frame.died)
    right = table.loc[[1, 0], [1, 0]]
    words = right.set_axis(["dead", "alive"], axis=1)
    for tables, message in [
        ([table, table], "must come first"),
        ((right.to_numpy(), table), "must come first"),
        ([words, words.iloc[:, ::-1]], "and another 'alive', 'dead'"),
        ([right, right[[1]]], r"got \(2, 1\)"),
    ]:
        with pytest.raises(DataError, match=message):
            MatchedSets.from_table(tables)
    sets = MatchedSets.from_table([words, words])
    assert sets.table.treated_events.tolist() == [16, 16]
    assert "event = dead" in sets.summary().as_text()


@pytest.mark.filterwarnings("error")
def test_people_alone_in_their_set_are_warned_of_where_they_move_a_quantile():
    matched = datasets.load("cadmium")
    alone = pd.DataFrame({"pair": range(100, 130), "exposed": 0, "microglobulin": 1})
    both, formula = pd.concat([matched, alone]), "microglobulin ~ exposed | pair"
    with pytest.warns(DataWarning) as said:
        both.attrib.displacement(formula)
    assert "30 of the 76 people are alone" in str(said[0].message)
    with pytest.warns(DataWarning, match="30 of the 53 sets.*make their set id missing"):
        both.attrib.rank_effect(formula)
    fixed = both.assign(pair=both.pair.mask(both.pair >= 100))
    assert fixed.attrib.displacement(formula).pvalue == matched.attrib.displacement(formula).pvalue


def test_large_counts_are_merged_and_never_expanded():
    sets = MatchedSets.from_counts([[2, 1, 1, 1, 10**9], [3, 1, 0, 0, 0], [2, 1, 1, 1, 1e9]])
    assert sets.counts.to_numpy().tolist() == [[2, 1, 1, 1, 2 * 10**9]]
    assert "4,000,000,000" in sets.summary().as_text()
    with pytest.raises(ValueError, match=r"10,000,000 rows. Use \.counts"):
        _ = sets.table


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[2, 3, 1, 1, 1]], "treated cannot exceed size"),
        ([[2, 1, 3, 1, 1]], "events cannot exceed size"),
        ([[3, 1, 2, 2, 1]], "treated_events cannot exceed treated"),
        ([[3, 2, 0, 1, 1]], "treated_events cannot exceed events"),
        ([[2, 1, 2, 0, 1]], "cannot exceed the controls"),
        ([[0, 0, 0, 0, 1]], "at least 1"),
        ([[2, 1, 1, 1, -1]], "'count' holds -1"),
        ([[2, 1, 1, 1, 0.5]], "whole numbers"),
        ([[2, 1, None, 1, 1]], "'events' has a missing value"),
        ([[2, 1, 1, 1, 0]], "no sets"),
        ([[2, 2, 1, 1, 5]], "no controls"),
        ([[10**10, 1, 1, 1, 10**10]], "add up"),
        ([[2, 1, 1, 1]], "five numbers"),
        (pd.DataFrame({"size": [2], "treated": [1]}), "no column 'events'"),
    ],
)
def test_bad_counts(rows, message):
    with pytest.raises(DataError, match=message):
        MatchedSets.from_counts(rows)


def test_bad_tables_and_pairs():
    with pytest.raises(TypeError, match="not built directly"):
        MatchedSets(FRAME)
    with pytest.raises(DataError, match="moveaxis"):
        MatchedSets.from_table(np.ones((2, 2, 3)))
    with pytest.raises(DataError, match="whole numbers"):
        MatchedSets.from_table([[0.2, 0.3], [0.1, 0.4]])
    with pytest.raises(DataError, match="'second' holds -1"):
        MatchedSets.from_pairs(both=1, first=1, second=-1, neither=1)
    with pytest.raises(ValueError, match="'cohort', 'case-referent'"):
        MatchedSets.from_pairs(both=1, first=1, second=1, neither=1, design="auto")


def test_two_tables_in_an_array_could_be_stacked_either_way():
    tables = [[[12, 5], [7, 16]], [[40, 11], [60, 45]]]
    with pytest.warns(DataWarning, match="Pass a list"):
        sets = MatchedSets.from_table(np.array(tables))
    assert "statsmodels" in sets.summary().as_text()
    assert sets.counts.equals(MatchedSets.from_table(tables).counts)
    for plain in (tables, np.array(tables[0]), np.array(tables * 2)):
        assert not tally_of(MatchedSets.from_table(plain)).source.cautions


@pytest.mark.parametrize(
    ("coding", "named", "shown"),
    [([1, 0], None, None), ([1, 0], 1, "1"), ([1.0, 2.0], 1, "1"), ([True, False], True, "True")],
)
def test_a_level_that_was_named_is_kept_even_if_it_is_1(coding, named, shown):
    frame = pd.DataFrame({"z": coding, "y": coding})
    source = tally_of(frame.attrib.sets("y ~ z", treated=named, event=named)).source
    assert source.treated_value == source.event_value == shown


def test_a_second_exposure_or_a_dose_is_sent_to_the_adjusted_ratios():
    with pytest.raises(DataError, match=r"covariates='bp'.*ratio_table") as refusal:
        FRAME.attrib.odds_ratio("y ~ z + bp | set")
    assert "additive" not in str(refusal.value)
    with pytest.raises(DataError, match=r"ratio_table with C\(bp\)"):
        FRAME.attrib.odds_ratio("y ~ bp | set")
