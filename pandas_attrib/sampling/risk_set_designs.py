"""The two designs that draw controls from those at risk: around cases, and around starters."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints, run_starts
from pandas_attrib.errors import DataError, warn
from pandas_attrib.options import one_of, random_generator, whole_number
from pandas_attrib.progress import reports_progress
from pandas_attrib.sampling.clock import NUMBERS, kind_of
from pandas_attrib.sampling.draws import Rules, Sampler
from pandas_attrib.sampling.frames import check_frame, check_room, frame_of_sets
from pandas_attrib.sampling.register import CENSORED, EVENT, Register, Request, read_register
from pandas_attrib.study.designs import Sampled

_LOOSEN = "To find more, loosen exact=, within= or prior="


@reports_progress("nested_case_control")
def nested_case_control(
    frame: pd.DataFrame, request: Request, controls: Any, rng: Any
) -> pd.DataFrame:
    """Each case, with controls who were at risk then. See ``df.attrib.nested_case_control``."""
    rules = Rules(whole_number("controls", controls, 1), reuse=True)
    generator = random_generator(rng)
    check_frame(frame, ["case"])
    register = read_register(frame, request)
    cases = np.flatnonzero(register.status == EVENT)
    if not len(cases):
        raise DataError(f"Nobody at risk has the event in {request.formula}. Check event=.")
    cases = cases[np.argsort(register.exit[cases], kind="stable")]
    # At risk means entry < t <= exit, so both ends move up by the least step.
    since = np.nextafter(register.entry, np.inf)
    until = np.nextafter(register.exit, np.inf)
    sampler = Sampler(register, since, until, cases, register.exit[cases], rules)
    check_room(frame, len(cases) + sampler.most_controls, "Ask for fewer controls")
    sets, people = sampler.draw(generator)

    _account_for(np.bincount(sets, minlength=len(cases)), rules, "cases")
    sets, people, is_case = _with_leaders(cases, sets, people)
    rows = register.rows[people]
    index_times = register.index_times.array[rows[is_case][sets]]
    sampled = Sampled("case-control", "case", exit_status=register.status_name)
    return frame_of_sets(frame, sampled, rows, sets, index_times, case=is_case.astype(np.int64))


@reports_progress("matched_cohort")
def matched_cohort(
    frame: pd.DataFrame, request: Request, controls: Any, crossover: str, rng: Any
) -> pd.DataFrame:
    """Each starter, with controls who had not yet started. See ``df.attrib.matched_cohort``."""
    censors = one_of("crossover", crossover, ("censor", "ignore")) == "censor"
    rules = Rules(whole_number("controls", controls, 1), reuse=False, controls_may_lead=censors)
    generator = random_generator(rng)
    if request.start is None:
        raise DataError("start= must name the column with the time at which treatment started.")
    check_frame(frame, ["treated", "time", "status"])
    register = read_register(frame, request)
    # Ties are taken in random order.
    starters = generator.permutation(_starters(register, request.start))
    starters = starters[np.argsort(register.start[starters], kind="stable")]
    until = np.fmin(register.exit, register.start)
    sampler = Sampler(register, register.entry, until, starters, register.start[starters], rules)
    check_room(frame, len(starters) + sampler.most_controls, "Ask for fewer controls")
    sets, people = sampler.draw(generator)

    n_controls = np.bincount(sets, minlength=len(starters))
    if censors:
        _account_for(n_controls, rules, "starters")
    else:
        is_control = np.isin(starters, people)
        _account_for(n_controls[~is_control], rules, "starters who were not already controls")
    sets, people, is_treated = _with_leaders(starters, sets, people)
    exits = register.exit[people]
    ends = exits
    if censors:
        ends = np.minimum(exits, _first_crossover(register, sets, people, is_treated))
    share = len(np.unique(sets[ends < exits])) / int(is_treated.sum())
    rows = register.rows[people]
    sampled = Sampled(
        "cohort",
        "treated",
        crossover_share=share,
        exit_status=register.status_name,
        time_unit=None if kind_of(register.index_times) == NUMBERS else "days",
    )
    return frame_of_sets(
        frame,
        sampled,
        rows,
        sets,
        register.index_times.array[rows[is_treated][sets]],
        treated=is_treated.astype(np.int64),
        time=ends - register.start[people[is_treated]][sets],
        # An event at the time of a crossover comes first, and counts.
        status=np.where(ends == exits, register.status[people], CENSORED),
    )


def _starters(register: Register, name: Any) -> Ints:
    """Those who start treatment during their follow-up. Any other start is counted in a warning."""
    is_early = register.start < register.entry
    is_late = register.start >= register.exit
    starters = np.flatnonzero(~np.isnan(register.start) & ~is_early & ~is_late)
    if not len(starters):
        raise DataError(
            f"Nobody starts treatment during follow-up: {name!r} is before entry for "
            f"{is_early.sum():,} people, at or after exit for {is_late.sum():,}, and otherwise "
            "missing. It must be on the same time scale as the entry and the exit."
        )
    if is_early.any():
        warn(
            f"{is_early.sum():,} of the people were already treated at entry, by {name!r}. They "
            "are left out, so the comparison is of those who start during follow-up."
        )
    if is_late.any():
        is_tied = (register.start == register.exit) & (register.status == EVENT)
        message = (
            f"For {is_late.sum():,} of the people, {name!r} is at or after their exit. They count "
            "as untreated throughout, and may be controls."
        )
        if is_tied.any():
            message += (
                f" Of them, {is_tied.sum():,} had the event just as they started. If the start "
                "came first, as on the same day, add part of a day to everyone's exit."
            )
        warn(message)
    return starters


def _first_crossover(register: Register, sets: Ints, people: Ints, is_treated: Bools) -> Floats:
    """For each row, when a control of its set first starts treatment while under observation."""
    starts = register.start[people]
    crosses = ~is_treated & (starts < register.exit[people])
    return np.minimum.reduceat(np.where(crosses, starts, np.inf), run_starts(sets))[sets]


def _account_for(n_controls: Ints, rules: Rules, leaders: str) -> None:
    """Warn of those who have too few controls, and refuse if nobody has any."""
    n_alone = np.count_nonzero(n_controls == 0)
    n_short = np.count_nonzero(n_controls < rules.controls) - n_alone
    if n_alone == len(n_controls):
        raise DataError(
            f"None of the {n_alone:,} {leaders} has a control: nobody like them was eligible at "
            f"the time. {_LOOSEN}."
        )
    advice = f"{_LOOSEN}."
    if not rules.reuse and rules.controls > 1:
        advice = f"{_LOOSEN}, or ask for fewer controls, since earlier sets use them up."
    if n_alone:
        warn(
            f"{n_alone:,} of the {len(n_controls):,} {leaders} have no eligible control, and get "
            f"no set. {advice}"
        )
    if n_short:
        warn(
            f"{n_short:,} of the {len(n_controls) - n_alone:,} sets have fewer than "
            f"{rules.controls:,} controls, as nobody else was eligible. They are kept, and the "
            "analyses allow for their size."
        )


def _with_leaders(leaders: Ints, sets: Ints, controls: Ints) -> tuple[Ints, Ints, Bools]:
    """Each row's set, person and whether they lead it. Sets without controls are dropped."""
    firsts = run_starts(sets)
    people = np.insert(controls, firsts, leaders[sets[firsts]])
    is_leader = np.insert(np.zeros(len(controls), dtype=bool), firsts, True)
    return np.cumsum(is_leader) - 1, people, is_leader
