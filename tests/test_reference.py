"""Published and independently computed results, each with its source.

Those in `reference/` need no data file. The others run where their studies are at hand.
"""

import json

import pytest

from pandas_attrib import attributable_effect, datasets
from tests.support import ROOT, SHARED, from_kinds, shared_csv


def cases_in(folder):
    for path in sorted(folder.glob("reference/*.json")):
        for number, case in enumerate(json.loads(path.read_text(encoding="utf-8"))):
            yield pytest.param(case, id=f"{folder.name}-{path.stem}-{number}")


CASES = [
    *cases_in(ROOT / "tests"),
    *(case for case in cases_in(SHARED) if str(case.values[0]["data"]).endswith(".csv")),
]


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
