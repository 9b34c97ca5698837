"""Long calls report their progress, and those too large for memory are refused."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from pandas_attrib import DataError, MatchedSets, compare, datasets, odds_ratio, progress
from pandas_attrib.inference.answers import Inference


def result():
    return datasets.load("home_birth").attrib.odds_ratio("induced ~ hospital | pair")


def family():
    counts = np.random.default_rng(0).poisson([5, 34, 6, 166], (8, 4))
    tables = (MatchedSets.from_pairs(both=a, first=b, second=c, neither=d) for a, b, c, d in counts)
    return compare(dict(enumerate(map(odds_ratio, tables))))


@pytest.mark.parametrize(
    ("make", "call"),
    [
        (result, lambda x: x.summary()),
        (result, lambda x: x.sensitivity()),
        (result, lambda x: x.plot_sensitivity(Figure().subplots())),
        (result, lambda x: x.plot_pvalues(Figure().subplots())),
        (result, lambda x: compare({"a": x, "b": x})),
        (family, lambda x: x.table),
        (family, lambda x: x.pvalue),
        (family, lambda x: x.sensitivity_value()),
        (family, lambda x: x.sensitivity()),
        (family, lambda x: x.test_equal_effects()),
        (family, lambda x: x.summary(alpha=0.1)),
        (family, lambda x: x.plot(Figure().subplots())),
    ],
)
@pytest.mark.parametrize("tick", [0, 1])
def test_a_long_call_is_reported_as_one_task(make, call, tick, monkeypatch, capsys):
    thing = make()
    capsys.readouterr()
    monkeypatch.setattr(progress, "monotonic", itertools.count(0, tick).__next__)
    call(thing)
    out, err = capsys.readouterr()
    assert not out
    assert (
        (" of " in err and err.count("done") == 1 and err.endswith("done\n")) if tick else not err
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.lower,
        lambda x: x.summary(),
        lambda x: x.power(40, 2, draws=30, rng=0),
        lambda x: compare({"a": x}).table,
    ],
)
def test_running_out_of_memory_is_a_refusal(call, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    fresh = result()
    for name in ("tail", "limit"):
        monkeypatch.setattr(Inference, name, exhausted)
    with pytest.raises(DataError, match="more memory than is available"):
        call(fresh)
    assert progress._running.get() is None
