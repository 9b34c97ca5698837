"""From follow-up times to a 2x2 table for each time with an event, in each set."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Study

# Times this many doubles apart, under 1e-10 of their size, differ by rounding error and are tied.
_TIED = 2**18


def time_ranks(times: Floats) -> tuple[Ints, Floats]:
    """Each time's place among the distinct times, and those times. None may be negative."""
    order = np.argsort(times)
    rising = times[order]
    is_new = np.append(True, np.diff(rising.view(np.int64)) > _TIED)
    ranks = np.empty(len(times), dtype=np.int64)
    ranks[order] = np.cumsum(is_new) - 1
    return ranks, rising[is_new]


def is_later(times: Floats | float, others: Floats | float) -> Bools:
    """Whether each time is after the other by more than rounding error. None may be negative."""
    first, second = (np.asarray(x, dtype=float).view(np.int64) for x in (times, others))
    return first > second + _TIED


def risk_sets(study: Study, events: Bools) -> tuple[Kinds, int]:
    """The informative tables of those still at risk, and how many sets have one.

    People censored at the time of an event are at risk of it.
    """
    # One sort of whole numbers orders people by set and falling time, and carries two flags along.
    if study.n_sets == 1 and study.outcome.max() < 1e150:
        # The bits of doubles that are not negative rise as the doubles do.
        bits = np.maximum(study.outcome, 1e-150).view(np.int64)
        keys, tied = (bits.max() - bits).view(np.uint64), _TIED
    else:
        ranks, times = time_ranks(study.outcome)
        keys, tied = ((study.sets + 1) * len(times) - 1 - ranks).view(np.uint64), 0
    keys <<= np.uint64(2)
    keys |= 2 * study.treated.view(np.uint8) + events
    keys.sort()
    flags = keys.astype(np.uint8) & 3
    keys >>= np.uint64(2)
    # A time's risk set runs from the start of the set to the last person with that time.
    ends = np.flatnonzero(np.append(np.diff(keys) > tied, True))
    counter = np.int32 if len(keys) < 2**31 else np.int64
    totals: list[NDArray[Any]] = [
        np.cumsum(who, dtype=counter)[ends] for who in (flags >> 1, flags & 1, flags == 3)
    ]
    treated, failed, treated_failed = totals
    size, sets = ends + 1, np.zeros(1, dtype=np.int64)
    if study.n_sets > 1:
        sets = keys[ends].view(np.int64) // len(times)
        size -= (np.cumsum(study.set_sizes) - study.set_sizes)[sets]
        treated = treated - (np.cumsum(study.set_treated) - study.set_treated)[sets]
    failed, treated_failed = (np.diff(x, prepend=counter(0)) for x in (failed, treated_failed))
    kept = np.flatnonzero((failed > 0) & (failed < size) & (treated > 0) & (treated < size))
    size, treated, failed, treated_failed = (
        column[kept].astype(np.int64) for column in (size, treated, failed, treated_failed)
    )
    if study.n_sets == 1:
        # No two risk sets of one set are alike.
        return Kinds(size, treated, failed, treated_failed, np.ones_like(size)), min(len(kept), 1)
    n_informative = int(np.count_nonzero(np.diff(sets[kept], prepend=-1)))
    return Kinds.of_sets(size, treated, failed, treated_failed), n_informative
