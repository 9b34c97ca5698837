"""What a release stored opens whole in every later one.

Each file in `stored/` was written in its format and is never written again. It holds public
objects, beside the answers that they gave then.
"""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pandas_attrib import (
    BalanceResult,
    Benchmark,
    FamilyResult,
    MatchedSets,
    RatioTable,
    Result,
    stored,
)

FORMAT_1 = Path(__file__).parent / "stored" / "format_1.pickle"
FORMAT_2 = FORMAT_1.with_name("format_2.pickle")
FORMAT_3 = FORMAT_1.with_name("format_3.pickle")
FORMAT_4 = FORMAT_1.with_name("format_4.pickle")
# A result is computed again on opening, so a correction changes its answers. These are the places,
# in each file, of the averaged effects that were corrected, and why.
UNSEEN_TERM, COVARIATES = "the unseen term beyond pairs", "effects that vary with the covariates"
CORRECTED = {
    FORMAT_2: {12: COVARIATES},
    FORMAT_3: {7: UNSEEN_TERM, 8: UNSEEN_TERM, 9: COVARIATES, 10: UNSEEN_TERM, 11: UNSEEN_TERM},
    FORMAT_4: {},
}


def answers(thing):
    if isinstance(thing, Result):
        return [thing.pvalue, thing.lower, thing.upper, *thing.estimate_range, thing.nobs]
    if isinstance(thing, MatchedSets):
        return [*map(str, thing.table.index), *thing.counts.to_numpy().ravel().tolist()]
    if isinstance(thing, BalanceResult):
        return [*thing.table.index, *thing.table.to_numpy().ravel().tolist()]
    if isinstance(thing, FamilyResult | RatioTable | Benchmark):
        return [*map(str, thing.table.index), *thing.table.to_numpy().ravel().tolist()]
    return list(vars(thing).values())


def test_format_1_opens_with_the_same_answers():
    contents = pickle.loads(FORMAT_1.read_bytes())
    assert len(contents) == 13
    for thing, expected in contents:
        assert answers(thing) == [
            each if isinstance(each, str) else pytest.approx(each, rel=1e-7) for each in expected
        ]
        assert not hasattr(thing, "summary") or str(thing.summary())


@pytest.mark.parametrize(
    ("path", "count"), [(FORMAT_2, 17), (FORMAT_3, 20), (FORMAT_4, 18)], ids=["2", "3", "4"]
)
def test_a_later_format_opens_with_the_same_answers(path, count):
    contents = pickle.loads(path.read_bytes())
    assert len(contents) == count
    for place, (thing, expected) in enumerate(contents):
        assert place in CORRECTED[path] or answers(thing) == [
            each if isinstance(each, str) else pytest.approx(each, rel=1e-7, nan_ok=True)
            for each in expected
        ]
        assert not hasattr(thing, "summary") or str(thing.summary())


@pytest.mark.parametrize(
    ("path", "place"),
    [(path, place) for path, places in CORRECTED.items() for place in places],
    ids=lambda each: getattr(each, "stem", each),
)
def test_a_corrected_result_opens_with_the_answers_of_a_fresh_call(path, place):
    result, then = pickle.loads(path.read_bytes())[place]
    record, analysis = result._inputs["data"], result._inputs["analysis"]
    study, formula = record.study, "y ~ z | s"
    frame = pd.DataFrame({"y": study.outcome, "z": 1 * study.treated, "s": study.sets})
    options = result._inputs["choices"] | {"gamma": result.gamma}
    if options.get("at"):
        frame["status"], formula = record.events + 2 * record.competing, "Surv(y, status) ~ z | s"
        options |= {"event": 1, "competing": 2}
    if study.covariates is not None:
        frame["x"], options["covariates"] = study.covariates[:, 1], "x"
    analyse = getattr(frame.attrib, analysis)
    assert answers(result) == pytest.approx(answers(analyse(formula, **options)), rel=1e-7)
    assert answers(result) != pytest.approx(then, rel=1e-7)
    if CORRECTED[path][place] == UNSEEN_TERM:
        # Only the p-value and the limits moved.
        assert answers(result)[3:] == pytest.approx(then[3:], rel=1e-7)
        return
    # A regression of the sets' differences on each group's x, evaluated at the target's mean x.
    means = frame.pivot_table(["x", "y"], "s", "z")
    target = frame if options["target"] == "all" else frame[frame.z == 1]
    centred = sm.add_constant(means["x"] - target.x.mean())
    fit = sm.WLS(means["y", 1] - means["y", 0], centred, target.groupby("s").size()).fit()
    effect = fit.params["const"]
    if analysis == "risk_ratio":
        effect = target.y.mean() / (target.y.mean() - effect)
    assert analyse(formula, **options | {"gamma": 1}).estimate == pytest.approx(effect)


def test_a_format_1_result_never_takes_a_newer_method_even_if_stored_again():
    results = [
        thing for thing, _ in pickle.loads(FORMAT_1.read_bytes()) if isinstance(thing, Result)
    ]
    for result in pickle.loads(pickle.dumps(results)):
        assert set(result.sensitivity([1, 2])["method"]) <= {"exact", "normal"}


@pytest.mark.parametrize(
    "path", [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4], ids=lambda path: path.stem
)
def test_a_pickle_names_nothing_of_ours_or_numpys_but_restore(path):
    things = [thing for thing, _ in pickle.loads(path.read_bytes())]
    operations = pickletools.genops(pickle.dumps(things, protocol=3))
    names = {argument for operation, argument, _ in operations if operation.name == "GLOBAL"}
    assert names == {"pandas_attrib.stored restore"}


def test_options_given_as_numpy_scalars_are_stored_plainly():
    frame = pd.DataFrame({"y": np.arange(20.0), "z": np.arange(20) % 2})
    result = frame.attrib.displacement("y ~ z", k=np.int64(7), gamma=np.float32(1.5))
    assert b"numpy" not in pickle.dumps(result)
    assert pickle.loads(pickle.dumps(result)).pvalue == result.pvalue


def test_a_later_format_is_refused_with_the_fix():
    with pytest.raises(ValueError, match="Upgrade pandas-attrib"):
        stored.restore(stored.FORMAT + 1, "EffectResult", None)


def test_format_4_keeps_what_is_not_in_the_answers():
    things = [thing for thing, _ in pickle.loads(FORMAT_4.read_bytes())]
    curve = things[0].curve("bmi", at=[20.5, 23.25])
    assert curve["estimate"].tolist() == pytest.approx([0.5186885, 2.1651706], rel=1e-6)
    assert things[8].rates()["events"].tolist()[:2] == [9, 21]
    assert "Many sets were censored" in things[9].summary().extra_txt
    assert things[12].test_equal_effects("Age").df == 1
    assert "Cases" in str(things[13].describe().columns)
