"""Plots show the reported answers, on whatever Axes they are given, and compute no others."""

import re
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from pandas_attrib import compare, datasets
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


def figures_with_awkward_names():
    name = "\N{GREEK SMALL LETTER BETA}_2 & 5% $ #1 \N{GREATER-THAN OR EQUAL TO} {x}"
    frame = datasets.load("cadmium").rename(columns={"microglobulin": name})
    frame["kind"] = np.where(frame["exposed"], None, np.where(frame["pair"] % 2, "a_1", name))
    roles = {"outcome": name, "treatment": "exposed", "sets": "pair", "statistic": "signed-rank"}
    result = frame.attrib.additive(**roles, gamma=1.5)
    versions = frame.attrib.versions(**roles, version="kind")
    family = compare({name: result, "b_c": frame.attrib.additive(**roles, alternative="greater")})
    plots = result.plot_sensitivity, result.plot_pvalues, versions.plot_sensitivity, family.plot
    return [plot(Figure().subplots()).figure for plot in plots]


def test_labels_are_escaped_for_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        texts = [x.get_text() for each in figures_with_awkward_names() for x in each.findobj(Text)]
    assert any(r"$\beta$\_2 \& 5\% \$ \#1 $\geq$ \{x\}" in text for text in texts)
    for text in texts:
        assert text.isascii() and "textbackslash" not in text
        assert not re.search(r"(?<!\\)[%_&#]", text)


@pytest.mark.skipif(not shutil.which("dvipng"), reason="needs LaTeX")
def test_latex_accepts_the_labels():
    with matplotlib.rc_context({"text.usetex": True}):
        texts = {x.get_text() for each in figures_with_awkward_names() for x in each.findobj(Text)}
        figure = Figure()
        label = figure.text(0, 0, " ".join(sorted(texts)).replace("\n", " "))
        assert label.get_window_extent().width > 0


def with_instrument(strength):
    rng = np.random.default_rng(0)
    z = np.arange(200) % 2
    noise = rng.normal(size=200)
    dose = noise - noise[1::2].mean() * z - noise[::2].mean() * (1 - z) + strength * z
    frame = pd.DataFrame({"pair": np.arange(200) // 2, "z": z, "y": rng.normal(size=200)})
    return frame.assign(dose=dose).attrib.effect_ratio("y ~ z | pair", dose="dose")


def test_limits_that_are_soon_infinite_are_drawn_until_then():
    result = with_instrument(0.285)
    ax = result.plot_sensitivity(Figure().subplots())
    for line, side in zip(ax.lines, ["lower", "upper"], strict=False):
        lost = float(re.search(r"infinite from . = ([\d.]+)", line.get_label())[1])
        before, after = result.sensitivity([lost - 0.002, lost])[side]
        assert lost < 1.08 and np.isfinite(before) and np.isinf(after)
        gammas, limits = line.get_xydata()[np.isfinite(line.get_ydata())].T
        assert len(gammas) >= 10 and np.array_equal(limits, result.sensitivity(gammas)[side])
        assert np.ptp(gammas) > np.ptp(ax.get_xlim()) / 2


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
def test_a_limit_that_is_never_finite_has_no_line_in_the_legend():
    result = with_instrument(0.1)
    ax = result.plot_sensitivity(Figure().subplots())
    assert [line.get_linestyle() for line in ax.lines[:2]] == ["None", "None"]
    lost = float(re.search(r"unbounded from . = ([\d.]+)", ax.collections[0].get_label())[1])
    ends = result.sensitivity([lost - 0.011, lost])[["estimate_low", "estimate_high"]]
    assert np.isfinite(ends).all(axis=1).tolist() == [True, False]
