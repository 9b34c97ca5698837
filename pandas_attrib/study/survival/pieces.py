"""Start-stop rows: one person's follow-up cut into pieces, so that covariates can change."""

import math

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.study.records import Study
from pandas_attrib.study.units import Units
from pandas_attrib.times import is_later


def check_pieces(units: Units, person: Ints, study: Study, entry: Floats, ended: Bools) -> None:
    """Refuse rows that cannot be one follow-up. They are in order of set, person and entry."""
    later = np.flatnonzero((np.diff(person) == 0) & (np.diff(study.sets) == 0)) + 1
    earlier = later - 1
    # Two rows that start together overlap, even if one has no length.
    overlaps = is_later(study.outcome[earlier], entry[later]) | (entry[earlier] == entry[later])
    units.refuse(
        person[later[overlaps]],
        "have rows that overlap in time within one set",
        "Remove any duplicates. Pieces of one follow-up need Surv(start, stop, event), each "
        "starting where the last stopped; of repeated events, keep the first. If the rows are "
        "parts of one person, such as two eyes, the person is the set: leave out unit=.",
    )
    units.refuse(
        person[later[ended[earlier]]],
        "have rows after their event",
        "For recurrent events, use rate_ratio with unit=, or analyse the time to the first by "
        "keeping each person's rows up to it. If there was one event, or a competing one, mark it "
        "only in the person's last row.",
    )
    units.refuse(
        person[later[study.treated[earlier] != study.treated[later]]],
        f"change their treatment {study.source.treatment!r} during follow-up",
        "These methods compare groups that are fixed from the start. Match each person who starts "
        "treatment to people who had not yet, with df.attrib.matched_cohort on a row per person, "
        "or use lifelines' CoxTimeVaryingFitter. Counting people as treated before they started "
        "would be biased.",
    )


def pieces_caution(study: Study, entry: Floats) -> str | None:
    """A caution if rows that are taken for people look like pieces of fewer follow-ups."""
    # Registers often start a piece on the day after the last one stopped.
    neighbours = any(_neighbours_continue(study, start) for start in (entry, entry - 1))
    if not neighbours and not _all_late_rows_continue(study, entry):
        return None
    return (
        "Many rows start just when another stops, so they look like pieces of one person's "
        "follow-up. Each row was counted as a person: the counts are then wrong, and the curves "
        "and confidence intervals may be. Name the column that identifies people with unit=."
    )


def _neighbours_continue(study: Study, entry: Floats) -> bool:
    """Whether rows start just when the row above stops, far more often than by coincidence.

    With coarse times, such as whole years of age, it is about as common to miss by one step of
    time, or to continue the row below. Twice that, plus 3 standard errors, is a judgement.
    """
    in_one_set = np.diff(study.sets) == 0
    gaps = (entry[1:] - study.outcome[:-1])[in_one_set]
    exact = np.count_nonzero(gaps == 0)
    if not exact:
        return False
    step = np.diff(np.unique(entry)).min(initial=entry.max())
    by_chance = max(
        np.count_nonzero(np.isclose(gaps, step, atol=0)),
        np.count_nonzero(np.isclose(gaps, -step, atol=0)),
        np.count_nonzero((entry[:-1] == study.outcome[1:]) & in_one_set),
    )
    return bool(exact > 2 * by_chance + 3 * math.sqrt(exact))


def _all_late_rows_continue(study: Study, entry: Floats) -> bool:
    """Whether, in any order, each row that enters late has its own row to continue in its set.

    A few late entrants could do so by coincidence. A third of the rows, and 10, are judgements.
    """
    is_late = entry > entry.min()
    if np.count_nonzero(is_late) < max(study.nobs / 3, 10):
        return False
    # Most studies with late entry fail at the first such time, which is quick to check.
    first = entry[is_late].min()
    if np.count_nonzero(entry == first) > np.count_nonzero(study.outcome == first):
        return False
    starts = pd.DataFrame({"set": study.sets, "time": entry})[is_late].value_counts()
    stops = pd.DataFrame({"set": study.sets, "time": study.outcome}).value_counts()
    return bool((starts <= stops.reindex(starts.index, fill_value=0)).all())
