"""Keeps a case-control study from being analysed as a cohort: its share of cases is not a risk."""

import numpy as np

from pandas_attrib import options
from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.designs import looks_case_control
from pandas_attrib.study.records import DESIGNS, People, Record, Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.versions import VersionStudies


def case_control_caution(record: Record) -> str | None:
    """What to tell the user if the sets look like those of a case-control study.

    The record must still have its sets that lack treated people or controls.
    """
    record = record.constant if isinstance(record, VersionStudies) else record
    if not isinstance(record, People):
        return None
    study = record.study
    if isinstance(record, FollowUp):
        study = record.by_person.study
        events = record.by_person.events
    else:
        events = study.outcome == study.outcome.max()
        if not (events | (study.outcome == study.outcome.min())).all():
            return None
    if study.n_sets < 2 or not looks_case_control(count_events(study, events)):
        return None
    return (
        f"The sets in {study.source.sets!r} look like those of a case-control study: they seem to "
        f"have been formed around the cases of {study.source.outcome!r}. The share of cases was "
        "then chosen, so these data cannot estimate risks or other effects on the outcome's own "
        "scale. Use odds_ratio."
    )


def require_cohort(record: Record, design: str = "auto") -> None:
    """Refuse a case-control study, whether `design` declares one or the sets look like one."""
    if DESIGNS[options.one_of("design", design, DESIGNS)] not in ("auto", "cohort"):
        raise DataError(
            f"With design={design!r} the share of cases was chosen, so these data cannot estimate "
            "risks or other effects on the outcome's own scale. Use odds_ratio."
        )
    caution = case_control_caution(record) if design == "auto" else None
    if caution:
        raise DataError(f'{caution} If this is a cohort or a trial, pass design="cohort".')


def count_events(study: Study, events: Bools) -> Kinds:
    """The 2x2 tables of the sets, given who had the event."""
    sets = study.sets[events]
    is_treated = study.treated[events]
    counts = (np.bincount(each, minlength=study.n_sets) for each in (sets, sets[is_treated]))
    return Kinds.of_sets(study.set_sizes, study.set_treated, *counts)
