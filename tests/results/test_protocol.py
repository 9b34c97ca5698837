"""What every result promises, tried on every estimand and design."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from statsmodels.iolib.summary import Summary

from pandas_attrib import DataWarning, MatchedSets, attributable_effect, datasets
from tests.support import random_frame

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

ANALYSES = {
    "effect-pairs": ("effect", "pairs", 60, {}),
    "effect-controls": ("effect", "controls", 50, {}),
    "effect-normal": ("effect", "controls", 50, {"method": "normal"}),
    "effect-full": ("effect", "full", 70, {}),
    "effect-strata": ("effect", "strata", 9, {}),
    "case-case": ("effect", "unmatched", 50, {"design": "case-case"}),
    "unbounded": ("effect", "pairs", 90, {"unbounded": 0.05}),
    "net": ("effect", "controls", 50, {"monotone": False}),
    "net-all": ("effect", "pairs", 90, {"monotone": False, "target": "all"}),
    "displacement": ("displacement", "controls", 30, {"quantile": 0.7}),
    "displacement-strata": ("displacement", "strata", 30, {}),
    "walsh": ("rank_effect", "pairs", 30, {}),
    "mann-whitney": ("rank_effect", "strata", 20, {}),
    "huber": ("additive", "full", 30, {}),
    "signed-rank": ("additive", "pairs", 30, {"statistic": "signed-rank"}),
    "aligned-rank": ("additive", "strata", 20, {"statistic": "aligned-rank"}),
    "versions": ("versions", "controls", 40, {"version": "version"}),
    "average": ("average_effect", "full", 50, {"target": "all"}),
    "risk-difference": ("average_effect", "full", 60, {}),
    "risk-ratio": ("risk_ratio", "controls", 60, {}),
    "risk-ratio-censored": ("risk_ratio", "full", 60, {"at": 1.5}),
    "restricted-mean": ("restricted_mean", "pairs", 80, {"at": 1.5}),
    "effect-ratio": ("effect_ratio", "pairs", 80, {"dose": "dose"}),
    "odds-ratio": ("odds_ratio", "strata", 30, {}),
    "adjusted-odds": ("odds_ratio", "controls", 50, {"covariates": "x"}),
    "adjusted-hazards": ("hazard_ratio", "strata", 30, {"covariates": "x"}),
    "competing-late-entry": ("hazard_ratio", "controls", 60, {"competing": 2, "event": 1}),
    "marginal-hazards": ("hazard_ratio", "full", 60, {"marginal": True}),
    "subdistribution": (
        "hazard_ratio",
        "pairs",
        80,
        {"marginal": True, "subdistribution": True, "competing": 2, "event": 1},
    ),
    "rate-ratio": ("rate_ratio", "controls", 60, {}),
}


class Analysis:
    def __init__(self, name):
        self.method, design, sets, self.options = ANALYSES[name]
        rng = np.random.default_rng(len(name))
        frame = random_frame(rng, design, sets, effect=2, decimals=2)
        self.frame = frame.assign(
            version=np.where(frame["z"], None, rng.choice(["a", "b"], len(frame)))
        )
        rows, self.outcome = len(frame), "y"
        # The instrument is strong: a weak one's interval can be unbounded while 0 is rejected.
        self.frame["x"], self.frame["dose"] = rng.normal(size=rows), rng.normal(frame["z"], 0.1)
        self.is_count = self.method in ("effect", "displacement", "rank_effect")
        self.none = int(self.method in ("odds_ratio", "hazard_ratio", "risk_ratio", "rate_ratio"))
        if self.method in ("hazard_ratio", "rate_ratio") or "at" in self.options:
            # The effect is above no effect: an earlier event for a ratio, and else a later one.
            self.frame["y"] = time = np.exp(frame["y"] * (0.5 - self.none) + self.none)
            self.frame["seen"], self.outcome = (rng.random(rows) < 0.8) * 1, "Surv(y, seen)"
            if "competing" in self.options:
                self.frame["seen"] = self.frame["seen"].where(rng.random(rows) < 0.9, 2)
            if "competing" in self.options and "subdistribution" not in self.options:
                self.frame["entry"], self.outcome = (
                    time * rng.random(rows) / 4,
                    "Surv(entry, y, seen)",
                )
        elif self.method == "effect" or self.none or name == "risk-difference":
            self.frame["y"] = self.frame["y"] > 1

    def __call__(self, frame=None, **options):
        accessor = (self.frame if frame is None else frame).attrib
        return getattr(accessor, self.method)(f"{self.outcome} ~ z | set", **self.options | options)


@pytest.fixture(params=ANALYSES)
def analysis(request):
    return Analysis(request.param)


def test_row_order_and_labels_do_not_matter(analysis):
    shuffled = analysis.frame.sample(frac=1, random_state=1)
    shuffled["set"] = "s" + (shuffled["set"] * 37 % 101).astype(str)
    tables = [
        analysis(frame, alternative="two-sided").sensitivity([1, 1.4]) for frame in (None, shuffled)
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-8, atol=0)


def test_limits_widen_with_gamma_and_as_alpha_falls(analysis):
    result = analysis(alternative="two-sided")
    table = result.sensitivity([1, 1.2, 1.6, 3])
    assert table["lower"].is_monotonic_decreasing
    assert table["upper"].is_monotonic_increasing
    assert table["pvalue_max"].is_monotonic_increasing
    assert (table["pvalue_min"] <= table["pvalue_max"] * (1 + 1e-9)).all()
    assert table["estimate_low"].between(table["lower"], table["estimate_high"]).all()
    assert (table["estimate_high"] <= table["upper"]).all()
    by_alpha = pd.DataFrame([result.conf_int(alpha).iloc[0] for alpha in (0.3, 0.05, 0.001)])
    assert by_alpha["lower"].is_monotonic_decreasing
    assert by_alpha["upper"].is_monotonic_increasing


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_limit_test_pvalue_and_sensitivity_value_agree(analysis, alternative):
    result = analysis(alternative=alternative, gamma=1.1)
    step, none = 1 if analysis.is_count else 1e-6, analysis.none
    assert result.pvalue == result.test(none).pvalue <= 0.05
    assert result.test(result.lower - step).pvalue <= 0.05
    assert result.test(result.lower + (0 if analysis.is_count else step)).pvalue > 0.05
    assert isinstance(result.lower, int if analysis.is_count else float)
    gamma = result.sensitivity_value()
    if result.test(none, gamma * 0.999).method == result.test(none, gamma * 1.001).method:
        assert result.test(none, gamma).pvalue == pytest.approx(0.05, rel=1e-6)
    below, above = result.sensitivity([gamma * 0.999, gamma * 1.001])["lower"]
    assert above <= none <= below
    assert result.sensitivity_value(result.estimate_range[0]) < 1.1 or result.estimate < none
    assert result.sensitivity().index[-1] > gamma


def test_results_are_immutable_picklable_and_independent_of_the_frame(analysis):
    frame = analysis.frame.copy()
    result = analysis(frame)
    pd.testing.assert_frame_equal(frame, analysis.frame)
    frame.loc[:, "y"] = frame["y"].to_numpy()[::-1]
    frame.loc[:, "z"] = 0
    expected = analysis().to_frame()
    for each in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(each.to_frame(), expected)
    for name in ("gamma", "lower", "anything"):
        with pytest.raises(AttributeError):
            setattr(result, name, 2)


def test_summary_and_labelled_answers(analysis):
    result = analysis()
    summary = result.summary()
    assert isinstance(summary, Summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "the sensitivity value" in " ".join(text.split())
        assert "nan" not in text
    assert result._repr_html_() == summary.as_html()
    assert str(result.summary(alpha=0.2)) == str(analysis(alpha=0.2).summary()) != str(summary)
    limits = result.conf_int()
    assert limits.columns.tolist() == ["lower", "upper"]
    assert limits.index.equals(result.params.index)
    assert limits.index.equals(result.pvalues.index)


@pytest.mark.parametrize(
    "name",
    [
        "effect-pairs",
        "net-all",
        "displacement",
        "walsh",
        "huber",
        "versions",
        "average",
        "risk-ratio",
        "adjusted-odds",
    ],
)
def test_plots_draw_the_result(name):
    result = Analysis(name)()
    _, given = pyplot.subplots()
    assert result.plot_pvalues(given) is given
    values, pvalues = given.lines[0].get_data()
    assert pvalues[len(values) // 2] == result.test(values[len(values) // 2]).pvalue
    assert min(pvalues) < 0.05 < max(pvalues)
    ax = result.plot_sensitivity()
    if name == "versions":
        assert ax.collections[-1].get_segments()[0][:, 0].tolist() == [result.lower, result.upper]
    else:
        assert ax.lines[0].get_ydata()[0] == result.lower
    pyplot.close("all")


def test_names_stay_plain_text():
    name = r"=<b>$\bad{ & 5%_$"
    frame = datasets.load("cadmium").rename(columns={"microglobulin": name})
    result = frame.attrib.additive(outcome=name, treatment="exposed", sets="pair")
    summary = result.summary()
    assert name in summary.as_text()
    assert "<b>" not in summary.as_html()
    assert r"\$\textbackslash{}bad\{ \& 5\%\_\$" in summary.as_latex()
    assert f"Outcome,'{name}" in summary.as_csv()
    ax = result.plot_pvalues(Figure().subplots())
    ax.figure.canvas.draw()
    assert r"\$" in ax.get_xlabel()


def test_groupby_apply_gives_a_tidy_table():
    frame = datasets.load("cellphone")
    table = frame.groupby("window", observed=True)[["crash", "on_phone", "driver"]].apply(
        lambda part: part.attrib.effect("crash ~ on_phone | driver").to_frame()
    )
    assert sorted(table["sensitivity_value"].round(2)) == [2.33, 3.95, 4.71, 5.28]


@pytest.mark.parametrize("method", ["effect", "displacement", "rank_effect"])
def test_an_effect_in_the_other_direction_is_warned_of(method):
    frame = random_frame(np.random.default_rng(1), "pairs", 40, effect=-2)
    formula = "I(y > -1) ~ z | set" if method == "effect" else "y ~ z | set"
    with pytest.warns(DataWarning, match="other direction"):
        result = getattr(frame.attrib, method)(formula, alternative="two-sided")
    assert "Do not rely on the confidence interval" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0.9}, "at least 1"),
        ({"gamma": np.nan}, "at least 1"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"method": "fast"}, "'auto', 'exact', 'saddlepoint', 'normal'"),
        ({"alternative": "both"}, "'greater', 'less', 'two-sided'"),
        ({"design": "trial"}, "'case-referent'"),
        ({"direction": "increase"}, "'cause', 'prevent'"),
    ],
)
def test_bad_options_list_what_is_allowed(options, message):
    with pytest.raises(ValueError, match=message):
        datasets.load("pylori").attrib.effect("mi ~ seropositive | pair", **options)


def test_bad_arguments_to_a_result():
    result = datasets.load("pylori").attrib.effect("mi ~ seropositive | pair")
    calls = [
        lambda: result.test(1.5),
        lambda: result.test(-1),
        lambda: result.test(0, gamma=0),
        lambda: result.sensitivity([1, 0.5]),
        lambda: result.sensitivity([]),
        lambda: result.conf_int(alpha=0),
        lambda: result.summary(alpha=5),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="must"):
            call()
    assert result.test(1000).pvalue == 1


def test_an_estimate_stays_within_its_limits():
    rare = attributable_effect(MatchedSets.from_table([[5, 15], [1, 1999]]))
    assert (rare.lower, rare.estimate, rare.estimate_range) == (5, 5, (5, 5))
    # One outlier among the controls puts the difference in means far out in its null distribution.
    frame = pd.DataFrame({"y": [*np.linspace(0, 1, 99), 1e4], "z": np.arange(100) == 50})
    skewed = frame.attrib.additive("y ~ z", statistic="mean")
    assert skewed.estimate == skewed.lower > -1
