"""Risk sets: for each time with an event, in each set, the 2x2 table of those still at risk.

These are the tables of the stratified log-rank test and of Cox's partial likelihood. People are at
risk after their entry, up to and including their exit, so someone censored at the time of an event
is at risk of it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Study
from pandas_attrib.times import TIED_DOUBLES, time_ranks


class RiskSets(NamedTuple):
    """The tables that have an event and both groups, in order of set, each with its time."""

    tables: Kinds
    sets: Ints
    times: Floats


def risk_sets(study: Study, events: Bools, entry: Floats | None = None) -> RiskSets:
    # One sort of whole numbers orders people by set and falling time, and carries two flags along.
    exits = study.outcome
    if is_ranked := study.n_sets > 1 or entry is not None or exits.max() >= 1e150:
        ranks, times = time_ranks(exits if entry is None else np.append(exits, entry))
        keys, *entry_keys = (study.sets + 1) * len(times) - 1 - ranks.reshape(-1, study.nobs)
    else:
        # The bits of doubles that are not negative rise as the doubles do.
        bits = np.maximum(exits, 1e-150).view(np.int64)
        keys = bits.max() - bits
    packed = keys.view(np.uint64)
    packed <<= np.uint64(2)
    packed |= 2 * study.treated.view(np.uint8) + events
    packed.sort()
    flags = packed.astype(np.uint8) & 3
    packed >>= np.uint64(2)
    # A time's risk set runs from the start of the set to the last person with that time.
    ends = np.flatnonzero(np.append(np.diff(keys) > (0 if is_ranked else TIED_DOUBLES), True))
    counter = np.int32 if len(keys) < 2**31 else np.int64
    totals: list[NDArray[Any]] = [
        np.cumsum(who, dtype=counter)[ends] for who in (flags >> 1, flags & 1, flags == 3)
    ]
    treated, failed, treated_failed = totals
    size = ends + 1
    if entry is not None:
        # This removes those yet to enter, and with them everyone in the earlier sets.
        size -= np.searchsorted(np.sort(entry_keys[0]), keys[ends], "right")
        treated -= np.searchsorted(np.sort(entry_keys[0][study.treated]), keys[ends], "right")
    elif study.n_sets > 1:
        sets = keys[ends] // len(times)
        size -= (np.cumsum(study.set_sizes) - study.set_sizes)[sets]
        treated = treated - (np.cumsum(study.set_treated) - study.set_treated)[sets]
    failed, treated_failed = (np.diff(x, prepend=counter(0)) for x in (failed, treated_failed))
    kept = np.flatnonzero((failed > 0) & (treated > 0) & (treated < size))
    columns = [column[kept].astype(np.int64) for column in (size, treated, failed, treated_failed)]
    columns.append(np.ones_like(kept))
    tables, keys = Kinds(*columns), keys[ends[kept]]
    if not is_ranked:
        return RiskSets(tables, np.zeros_like(kept), (bits.max() - keys).view(float))
    sets = keys // len(times)
    return RiskSets(tables, sets, times[(sets + 1) * len(times) - 1 - keys])
