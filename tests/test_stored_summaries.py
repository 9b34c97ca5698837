"""A stored result's summary still states the facts that were pinned for it.

`stored_facts.json` has, for each object in `stored/`, the facts at the head of its
summary and its assumptions. A summary may gain more of either.
"""

import json
import pickle
import re

import pytest

from tests.support import ROOT

PINNED = json.loads((ROOT / "tests/stored_facts.json").read_text(encoding="utf-8"))
# What a summary now says in other words, on purpose.
REWORDED = {
    "Average over the treated": "Average over everyone, weighted to resemble the treated",
    # A sensitivity value is rounded down.
    "Sensitivity value 2.78, of the combined p-value": (
        "Sensitivity value 2.77, of the combined p-value"
    ),
}


def stated_in(summary):
    head = summary.tables[0].data
    facts = [f"{row[0]} {row[1]}" for row in head if len(row) == 2]
    assumptions = (summary.extra_txt or "").partition("Assumptions: ")[2].partition("\n")[0]
    return facts + [each.strip() for each in re.split(r"\(\d+\) ", assumptions) if each]


@pytest.mark.parametrize("name", PINNED)
def test_a_stored_summary_keeps_its_facts(name):
    contents = pickle.loads((ROOT / "tests/stored" / name).read_bytes())
    for place, facts in PINNED[name].items():
        stated = stated_in(contents[int(place)][0].summary())
        assert [fact for fact in facts if REWORDED.get(fact, fact) not in stated] == []
