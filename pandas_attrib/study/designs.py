"""Recognises a case-control study from its sets, so that it is not analysed as a cohort.

In a matched cohort the investigator fixes the number of treated people in each set, and the number
of events is left to chance. In a case-control study it is the other way round. Its share of cases
is then a choice and not a risk, and only an odds ratio can be estimated.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtr, pdtr

from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.lookup import get_column

# Sets count as built around their cases only if they vary less than this fraction as much as a
# cohort's would, and a cohort would do so with less than this probability. Both are judgements,
# made strict so that a real cohort is hardly ever refused.
_VARIATION, _CHANCE = 0.5, 1e-4
# Up to this share of the sets may have tied cases, if the others have one. A judgement.
_TIED_CASES = 0.1

STATUS_WITHOUT_TIME = (
    "Some sets were censored when a control started treatment. That follows the treated for "
    "longer than their controls, so 'status' without its time makes even a useless treatment "
    "seem to cause events. Analyse Surv(time, status), or draw the sets with "
    'crossover="ignore".'
)


class Sampled(NamedTuple):
    """How sets were drawn from dates. Their frame holds this as a dict, in ``attrs["sampled"]``."""

    design: str
    # The column that is 1 for the person around whom a set was formed.
    group: str
    # Whether each set is one person's days.
    self_matched: bool = False
    # The share of the sets, as drawn, that were censored because a control started treatment.
    crossover_share: float = 0.0
    # The column with the register's own status, at each person's exit.
    exit_status: str | None = None
    # The unit of a cohort's column "time": "days" if the register held dates or durations.
    time_unit: str | None = None


def how_sampled(frame: pd.DataFrame) -> Sampled | None:
    """How the frame's sets were drawn from dates, if they were."""
    facts = frame.attrs.get("sampled")
    if isinstance(facts, dict) and facts.keys() == set(Sampled._fields):
        return Sampled(**facts)
    # A merge or a CSV file loses attrs, but keeps the columns that the designs add.
    names = set(frame.columns)
    if not (names >= {"set", "person", "index_time"} and frame.columns.is_unique):
        return None
    sets = frame["set"]
    people = frame["person"]
    if sets.empty or sets.hasnans:
        return None
    if names >= {"treated", "time", "status"}:
        is_treated = frame["treated"].isin([1])
        # This misses a control whose own set is not in the frame.
        crosses_over = ~is_treated & people.isin(people[is_treated])
        share = sets[crosses_over].nunique() / sets.nunique()
        return Sampled("cohort", "treated", crossover_share=share)
    if "case" in names:
        self_matched = bool(people.groupby(sets, observed=True).nunique().max() == 1)
        return Sampled("case-control", "case", self_matched)
    return None


def exit_status_caution(frame: pd.DataFrame, sampled: Sampled, outcome: str) -> str | None:
    """A caution for an analysis of the register's own status, where the sets have another."""
    is_cohort = sampled.design == "cohort"
    proper = "status" if is_cohort else "case"
    if outcome != sampled.exit_status or not {outcome, proper} <= set(frame.columns):
        return None
    # The caller may have rebuilt that column from the proper one.
    if get_column(frame, outcome)[get_column(frame, proper).isin([0])].nunique() < 2:
        return None
    if not is_cohort:
        return (
            f"These sets were drawn around the cases, and {outcome!r} also counts the controls' "
            'later events, which biases the estimate. Analyse "case ~ exposure | set".'
        )
    if sampled.crossover_share:
        return (
            f"{outcome!r} also counts events after a set was censored because a control started "
            "treatment, which biases the estimate. Analyse Surv(time, status)."
        )
    return None


def has_one_case_per_set(kinds: Kinds) -> bool:
    """Whether most sets have one event, hardly any have more, and not all have one treated."""
    n_single = kinds.total(kinds.events == 1)
    n_tied = kinds.total(kinds.events > 1)
    if 2 * n_single <= kinds.count.sum() or n_tied > _TIED_CASES * (n_single + n_tied):
        return False
    # Someone left alone by a missing partner says nothing about the design.
    kinds = kinds[kinds.size > 1]
    if not n_tied:
        return bool((kinds.treated != 1).any())
    # With equal risks, a cohort's set has exactly one event at most half of the time.
    n_others = kinds.total(kinds.events != 1)
    n_sets = int(kinds.count.sum())
    if bdtrc(n_sets - n_others - 1, n_sets, 0.5) >= _CHANCE:
        return False
    # A strong effect can give it more. So the number of cases must be much more nearly fixed than
    # the number of treated people, or of controls, as a match would fix it.
    smaller_group = np.minimum(kinds.treated, kinds.size - kinds.treated)
    return n_others < _VARIATION * kinds.total(smaller_group != 1)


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
