"""The figures that the papers print, with the errata that docs/methods.md lists."""

import pytest

from pandas_attrib import datasets


def analyse(name, formula, **options):
    return datasets.load(name).attrib.effect(formula, **options)


def deviates(result, values, gamma=None):
    return [round(result.test(value, gamma).deviate, 2) for value in values]


pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def test_rosenbaum_2002_section_4():
    result = analyse("pylori", "mi ~ seropositive | pair", method="normal")
    assert deviates(result, [0, 3, 4]) == [1.91, 1.69, 1.61]
    assert (result.test(3).statistic, result.test(3).expectation) == (261, 173 + 77.5)
    assert (result.lower, result.upper) == (4, 264)


def test_rosenbaum_2002_section_5():
    result = analyse("alcohol_injury", "injured ~ drinking | patient", method="normal")
    assert deviates(result, [0, 6, 7]) == [2.83, 1.73, 1.51]
    assert deviates(result, [2, 3], 1.5) == [1.74, 1.58]
    assert deviates(result, [0], 2) == [1.5]
    assert result.sensitivity([1, 1.5, 2])["lower"].tolist() == [7, 3, 0]


def test_rosenbaum_2002_section_6():
    test = analyse("home_birth", "induced ~ hospital | pair", method="normal").test(1)
    assert (test.expectation, test.variance, round(test.deviate, 2)) == (20.5, 10.25, 4.22)


def test_rosenbaum_2002_section_7():
    frame, formula = datasets.load("cadmium"), "microglobulin ~ exposed | pair"
    result = frame.attrib.displacement(formula, quantile=0.8, method="normal")
    assert deviates(result, [0, 1, 9, 10]) == [3.16, 3.16, 1.90, 1.26]
    assert round(result.test(0, gamma=4).pvalue, 3) == 0.057
    assert result.sensitivity([1, 2, 3, 4])["lower"].tolist() == [10, 7, 7, 0]
    median = frame.attrib.displacement(formula, method="normal")
    assert median.sensitivity([1, 2, 3])["lower"].tolist() == [3, 1, 0]


def test_lecture_notes_section_9_7():
    result = analyse("underground", "died ~ no_pit")
    assert [round(result.test(a).pvalue, 4) for a in range(3)] == [0.0193, 0.0439, 0.0875]
    assert (round(result.test(0, gamma=1.5).pvalue, 4), result.lower) == (0.0885, 2)


def test_rosenbaum_2005_section_3():
    result = analyse("salmonella", "enteritidis ~ eggs", design="case-case")
    assert [round(result.test(a).pvalue, 3) for a in (171, 172)] == [0.048, 0.052]
    assert f"{result.pvalue:.1e}" == "2.8e-08"
    assert result.sensitivity([1, 1.5, 2, 2.5, 3])["lower"].tolist() == [172, 126, 79, 33, 0]
    lights = [
        analyse("running_lights", "daylight ~ no_lights", design="case-case", method=method).lower
        for method in ("normal", "exact")
    ]
    assert lights == [128, 123]


@pytest.mark.parametrize(
    ("window", "sensitivity_value", "lower", "implied_gamma"),
    [
        ("previous_weekday", 4.71, 28, 4.04),
        ("one_week_prior", 5.28, 31, 4.37),
        ("previous_driving_day", 3.95, 18, 3.51),
        ("most_active_day", 2.33, 5, 2.30),
    ],
)
def test_hasegawa_and_small_tables_2_and_4(window, sensitivity_value, lower, implied_gamma):
    frame = datasets.load("cellphone").query("window == @window")
    formula = "crash ~ on_phone | driver"
    assert round(frame.attrib.effect(formula).sensitivity_value(), 2) == sensitivity_value
    average = frame.attrib.effect(formula, calibration="average", gamma=2.1, method="normal")
    assert (average.lower, round(average.implied_gamma, 2)) == (lower, implied_gamma)
