"""Every expected result in the shared reference files, where those are at hand."""

import json

import pytest

from pandas_attrib import attributable_effect, datasets
from tests.support import SHARED, from_kinds, shared_csv

CASES = [
    pytest.param(case, id=f"{path.stem}-{number}")
    for path in sorted(SHARED.glob("reference/*.json"))
    for number, case in enumerate(json.loads(path.read_text()))
] or [pytest.param(None, marks=pytest.mark.skip("the reference files are not distributed"))]


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_reference_case(case):
    data = case["data"]
    if isinstance(data, list):
        result = attributable_effect(from_kinds(data), **case["options"])
    else:
        frame = shared_csv(data) if data.endswith(".csv") else datasets.load(data)
        frame = frame.query(case["query"]) if "query" in case else frame
        result = getattr(frame.attrib, case["call"])(case["formula"], **case["options"])
    for expression, expected in case["expect"].items():
        found = eval(f"result.{expression}", {"result": result})
        assert found == pytest.approx(expected, abs=case["abs_tol"], rel=0), expression
