"""``rename=`` replaces whole names, in fields."""

import pytest

from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.names import Names
from pandas_attrib.study.records import Source

HIGH = Part("dose", ("dose",), "level", "high")
AGE = Part("age", ("age",))


@pytest.mark.parametrize(
    ("rename", "expected"),
    [
        ({"other": "Other", "ag": "Silver", "high": "Tall"}, "dose[high]:age"),
        ({"dose": "Dose", "age": "Age"}, "Dose: high \N{MULTIPLICATION SIGN} Age"),
        ({"dose": "Dose", "dose[high]": "High dose"}, "High dose \N{MULTIPLICATION SIGN} age"),
        ({"dose": "age", "age": "dose"}, "age: high \N{MULTIPLICATION SIGN} dose"),
        ({"dose": "Dose", "dose[high]:age": "Both"}, "Both"),
    ],
)
def test_the_longest_label_that_has_words_wins(rename, expected):
    assert Names(rename).label("dose[high]:age", [HIGH, AGE]) == expected


def test_a_source_is_renamed_field_by_field():
    source = Source(
        "Surv(t, e = 2)",
        "arm",
        treated_value="B",
        covariates="age + t2",
        terms=(("age",), ("t2",)),
        time="t",
        status="e",
        status_value="2",
    )
    renamed = Names({"t": "Days", "e = 2": "Death", "arm": "Arm", "age": "Age"}).source(source)
    assert renamed.describe_outcome() == "Surv(Days, Death)"
    assert renamed.describe_treatment() == "Arm = B"
    assert renamed.covariates == "Age + t2"
    assert Names({"arm[B]": "Surgery"}).source(source).describe_treatment() == "Surgery"
    assert Names({"other": "Other"}).source(source) == source


def test_a_column_may_be_named_by_a_number():
    assert Names({3: "Age"})("3") == "Age"


def test_what_is_not_a_mapping_to_text_is_refused():
    with pytest.raises(TypeError, match="rename must map"):
        Names(str.upper)
    with pytest.raises(ValueError, match="text to print for 'age'"):
        Names({"age": None})
