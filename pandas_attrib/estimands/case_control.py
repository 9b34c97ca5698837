"""Recognises a case-control study from its sets, so that it is not analysed as a cohort.

In a matched cohort the investigator fixes the number of treated people in each set, and the number
of events is left to chance. In a case-control study it is the other way round. Its share of cases
is then a choice and not a risk, and only an odds ratio can be estimated.
"""

import numpy as np
from scipy.special import chdtr, pdtr

from pandas_attrib import options
from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import DESIGNS, People, Record, Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.versions import VersionStudies

# Sets count as built around their cases only if they vary less than this fraction as much as a
# cohort's would, and a cohort would do so with less than this probability. Both are judgements,
# made strict so that a real cohort is hardly ever refused.
_VARIATION, _CHANCE = 0.5, 1e-4


def has_one_case_per_set(kinds: Kinds) -> bool:
    """Whether no set has two events, most have one, and the sets do not all have one treated."""
    has_one_case = kinds.events.max() <= 1 and 2 * kinds.total(kinds.events) > kinds.count.sum()
    # Someone left alone by a missing partner says nothing about the design.
    return bool(has_one_case and (kinds.treated[kinds.size > 1] != 1).any())


def case_control_caution(record: Record) -> str | None:
    """What to tell the user if the sets look like those of a case-control study.

    The record must still have its sets that lack treated people or controls.
    """
    record = record.constant if isinstance(record, VersionStudies) else record
    if not isinstance(record, People):
        return None
    study = record.study
    if isinstance(record, FollowUp):
        events = record.events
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
    if design == "auto" and (caution := case_control_caution(record)):
        raise DataError(f'{caution} If this is a cohort or a trial, pass design="cohort".')


def count_events(study: Study, events: Bools) -> Kinds:
    """The 2x2 tables of the sets, given who had the event."""
    sets, is_treated = study.sets[events], study.treated[events]
    counts = (np.bincount(each, minlength=study.n_sets) for each in (sets, sets[is_treated]))
    return Kinds.of_sets(study.set_sizes, study.set_treated, *counts)


def looks_case_control(every_kind: Kinds) -> bool:
    """Whether the sets seem to have been formed around their cases, one or several to a set."""
    kinds = every_kind[every_kind.size > 1]
    treated, controls = kinds.treated, kinds.size - kinds.treated
    concordant = kinds.total((kinds.events == 0) | (kinds.events == kinds.size))
    if (np.minimum(treated, controls) == 1).all():
        # A full match has these shapes, and a small one may have few events by chance.
        return concordant == 0 and has_one_case_per_set(every_kind)
    if has_one_case_per_set(every_kind):
        return True
    # There may be several cases in a set. Compare the sets with those of a cohort in which everyone
    # has their group's risk. Differences in risk between sets would only add variation.
    risk1 = kinds.total(kinds.treated_events) / max(kinds.total(treated), 1)
    risk0 = kinds.total(kinds.events - kinds.treated_events) / max(kinds.total(controls), 1)
    all_or_none = (
        risk1**treated * risk0**controls + (1 - risk1) ** treated * (1 - risk0) ** controls
    )
    expected = all_or_none @ kinds.count
    if concordant < _VARIATION * expected and pdtr(concordant, expected) < _CHANCE:
        return True
    variances = treated * risk1 * (1 - risk1) + controls * risk0 * (1 - risk0)
    # The chi-square approximation needs a variance of about 5, by the usual rule of thumb.
    if (variance := variances @ kinds.count) < 5:
        return False
    dispersion = (kinds.events - treated * risk1 - controls * risk0) ** 2 @ kinds.count / variance
    # Satterthwaite's degrees of freedom, less the two risks that were estimated.
    freedom = variance**2 / (variances**2 @ kinds.count) - 2
    return bool(dispersion < _VARIATION and chdtr(freedom, dispersion * (freedom + 2)) < _CHANCE)
