"""Plots show the reported answers, on whatever Axes they are given, and compute no others."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from pandas_attrib import datasets
from pandas_attrib.inference.answers import Inference

RESULTS = {
    "few events": lambda: datasets.load("home_birth").attrib.effect("induced ~ hospital | pair"),
    "many events": lambda: datasets.load("salmonella").attrib.effect(
        "enteritidis ~ eggs", design="case-case"
    ),
    "ratio": lambda: datasets.load("home_birth").attrib.odds_ratio("induced ~ hospital | pair"),
    "real": lambda: datasets.load("cadmium").attrib.additive(
        "np.log(microglobulin) ~ exposed | pair", method="saddlepoint", gamma=1.23
    ),
}


@pytest.fixture(params=RESULTS)
def result(request):
    return RESULTS[request.param]()


def test_the_limit_starts_as_reported_and_ends_at_the_sensitivity_value(result):
    ax = result.plot_sensitivity(Figure().subplots())
    gammas, limits = ax.lines[0].get_path().vertices.T
    none = ax.lines[-2].get_ydata()[0]
    assert limits[0] == result.conf_int(gamma=1).iloc[0, 0]
    assert result.lower in limits[gammas == result.gamma]
    first = gammas[limits <= none + 0.01].min()
    assert first == pytest.approx(result.sensitivity_value(), rel=1e-5)
    assert all(band.zorder < ax.lines[-2].zorder for band in ax.collections)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", ["plot_sensitivity", "plot_pvalues"])
def test_a_callers_ticks_and_scales_are_kept(result, plot):
    ticked, scaled = Figure().subplots(2)
    ticked.set(xticks=[1, 2], yticks=[0.5, 5], yticklabels=["few", "more"])
    scaled.set(xscale="symlog", yscale="log")
    for ax in (ticked, scaled):
        assert getattr(result, plot)(ax) is ax
    ticked.figure.canvas.draw()
    assert np.array_equal(ticked.get_xticks(), [1, 2])
    assert [label.get_text() for label in ticked.get_yticklabels()] == ["few", "more"]
    assert (scaled.get_xscale(), scaled.get_yscale()) == ("symlog", "log")


def test_nothing_is_computed_that_is_not_shown(monkeypatch):
    result, asked, limit = RESULTS["real"](), set(), Inference.limit

    def spy(self, gamma, alpha, side):
        asked.add((gamma, alpha))
        return limit(self, gamma, alpha, side)

    monkeypatch.delattr(Inference, "smallest_pvalue")
    monkeypatch.setattr(Inference, "limit", spy)
    result.plot_pvalues(Figure().subplots())
    assert asked == {(1.23, 0.05)}
    drawn = result.plot_sensitivity(Figure().subplots()).lines[0].get_xdata()
    assert asked == {(gamma, 0.05) for gamma in drawn} and len(drawn) <= 13
    asked.clear()
    rows = result.summary().tables[-1][1:]
    assert asked == {(float(row[0].data), 0.05) for row in rows}
    assert "pvalue_min" not in result.to_frame()
