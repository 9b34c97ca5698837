"""Weighted Kaplan-Meier and Aalen-Johansen estimates, and each person's influence on them.

The influence is the infinitesimal jackknife: the derivative of the estimate with respect to a
person's weight. `pseudo_values` turns it into an uncensored outcome for each person, at one time.
`incidence_curve` sums it within sets, which gives a standard error at every time.
"""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, run_starts
from pandas_attrib.times import is_later, time_ranks

# Times closer than this share of `at` differ by rounding error, and are tied, as in risk sets.
_TIED = 2.0**-34


def pseudo_values(
    times: Floats,
    events: Bools,
    censored: Bools,
    treated: Bools,
    weights: Floats | None,
    at: float,
    *,
    restricted_mean: bool = False,
) -> Floats:
    """Each person's pseudo-value for the risk by `at`, or for the time without the event up to it.

    Within each group their weighted mean is the Aalen-Johansen estimate, and without censoring
    they are the outcomes themselves. Someone with neither the event nor censoring had a competing
    event, and is without the event of interest ever after. `weights` is None if they are equal
    within each group.
    """
    has_event = events & (times <= at * (1 + _TIED))
    values = has_event.astype(float)
    if restricted_mean:
        values = at - values * np.maximum(at - times, 0)
    is_lost, has_left = censored & (times < at * (1 - _TIED)), times <= at * (1 + _TIED)
    for group in (treated, ~treated):
        if not (is_lost & group).any():
            continue
        # Only those who leave before `at` need sorting. The others all have the same outcome.
        early = group & (is_lost | (has_left & ~censored))
        order, lost = _in_order_of_exit(np.flatnonzero(early), times, is_lost, at)
        late = np.flatnonzero(group & ~early)
        own = np.ones(len(order) + 1)
        if weights is not None:
            own[:-1] = weights[order]
        # They are pooled as one last person. If there are none, the curve is carried forward.
        own[-1] = len(late) if weights is None else weights[late].sum()
        lost = lost if len(late) else lost[lost < len(order) - 1]
        found = _redistribute(np.append(values[order], at * restricted_mean), own, lost)
        values[order], values[late] = found[:-1], found[-1]
    return values


def _in_order_of_exit(people: Ints, times: Floats, is_lost: Bools, at: float) -> tuple[Ints, Ints]:
    """`people` by time, with events before censoring at a tie, and the places of the censored."""
    # Sorting integers that hold the time, a flag and the row is several times faster than argsort.
    row_bits = len(times).bit_length()
    steps = 2.0 ** min(61 - row_bits, 52)
    flags = is_lost[people]
    keys = (times[people] / at * steps).astype(np.int64)
    keys += flags * (int(steps * _TIED) + 1)
    keys <<= row_bits + 1
    keys |= 2 * people + flags
    keys.sort()
    lost = np.flatnonzero(keys & 1 == 1)
    keys &= (2 << row_bits) - 1
    return keys >> 1, lost


def _redistribute(outcomes: Floats, weights: Floats, lost: Ints) -> Floats:
    """The derivative of the weighted total of the outcomes with respect to each weight.

    People are in order of exit. Each one in `lost` passes their weight to those after them, in
    proportion, which gives the Kaplan-Meier estimate (Efron 1967).
    """
    own, after = weights[lost], np.cumsum(weights[::-1])[::-1][lost + 1]
    # How many people lie between one censored person, inclusive, and the next.
    runs = np.diff(lost, prepend=0, append=len(weights))
    values = outcomes * np.repeat(np.append(1.0, np.cumprod(1 + own / after)), runs)
    values[lost] = 0.0
    values[lost] = expected = np.cumsum((weights * values)[::-1])[::-1][lost] / (after + own)
    passed_on = expected * own / after
    values -= np.repeat(np.append(0.0, np.cumsum(passed_on)), runs)
    values[lost] += passed_on
    return values


def event_worth(
    times: Floats,
    events: Bools,
    censored: Bools,
    treated: Bools,
    weights: Floats | None,
    at: float,
    *,
    restricted_mean: bool = False,
) -> tuple[float, float]:
    """How many uncensored events one more observed event is worth, in the treated and the controls.

    An event seen at time s stands for 1 / G(s) events, where G is the Kaplan-Meier estimate of not
    yet being censored in that group (Satten and Datta 2001). This is the mean of 1 / G over the
    incidence by `at` in both groups pooled. For a restricted mean each time also weighs as the time
    that an event then takes away. Without censoring it is 1. The arguments are as in
    `pseudo_values`.
    """
    if not (censored & is_later(at, times)).any():
        return 1.0, 1.0
    weights = np.ones(len(times)) if weights is None else weights
    ranks, distinct = time_ranks(np.minimum(times, 2 * at))
    risk, _ = incidence_curve(np.zeros_like(ranks), ranks + 1, events, censored, weights)
    # From here on, arrays have an entry for each distinct time.
    mass = np.diff(risk) * ~is_later(distinct, at)
    if restricted_mean:
        mass *= np.maximum(at - distinct, 0)
    if not mass.any():
        # With no event to go by, one is as likely at any time up to `at`.
        mass = np.diff(np.minimum(distinct, at), prepend=0)

    def worth(group: Bools) -> float:
        leaving = np.bincount(ranks, weights * group)
        lost = np.bincount(ranks, weights * (group & censored))
        # At a tie events come first, so only those who stay or are lost can be censored.
        staying = np.append(np.cumsum(leaving[::-1])[::-1][1:], 0)
        odds_of_loss = np.divide(lost, staying, out=np.zeros(len(lost)), where=staying > 0)
        inverse_g = np.append(1.0, np.cumprod(1 + odds_of_loss)[:-1])
        return float(np.average(inverse_g, weights=mass))

    return worth(treated), worth(~treated)


def incidence_curve(
    entries: Ints,
    exits: Ints,
    events: Bools,
    censored: Bools,
    weights: Floats,
    clusters: Ints | None = None,
) -> tuple[Floats, Floats]:
    """The Aalen-Johansen risk by each time and, given `clusters`, its variance.

    Times are given as ranks, and a person is at risk after entry, up to and including exit. Without
    competing events the risk is 1 minus the Kaplan-Meier estimate. The variance is the sum over
    independent `clusters` of their squared influence. For single people who all enter at the start,
    that is Greenwood's formula.
    """
    n_times = int(exits.max()) + 1

    def by_time(ranks: Ints, values: Floats) -> Floats:
        return np.bincount(ranks, values, minlength=n_times).astype(float, copy=False)

    def reciprocal(totals: Floats) -> Floats:
        return np.divide(1, totals, out=np.zeros(n_times), where=totals > weights.min() / 2)

    at_risk = np.cumsum((by_time(exits, weights) - by_time(entries, weights))[::-1])[::-1]
    failing = by_time(exits, weights * ~censored)
    per_person, per_survivor = reciprocal(at_risk), reciprocal(at_risk - failing)
    hazard = np.where((failing > 0) & (per_survivor == 0), 1.0, failing * per_person)
    share = np.append(1.0, np.cumprod(1 - hazard)[:-1]) * per_person
    steps = share * by_time(exits, weights * events)
    risk = np.minimum(np.cumsum(steps), 1.0)
    if clusters is None:
        return risk, np.empty(0)
    # A cluster's influence at time t is u0 - risk(t) u1 - u2 (a(t) - risk(t) b(t)), where u2 is its
    # weight at risk. The u change only at its entries and exits, so no table of people by times
    # is needed.
    a = np.cumsum(steps * per_person + risk * hazard * per_survivor)
    b = np.cumsum(hazard * per_survivor)
    failure = per_survivor[exits] * ~censored
    ones = np.ones(len(exits))
    at_exit = share[exits] * events + risk[exits] * failure - a[exits], failure - b[exits], -ones
    ranks, owners = np.append(entries, exits), np.append(clusters, clusters)
    order = np.argsort(owners * n_times + ranks)
    changes = np.array(
        [
            np.append(weights * first, weights * last)[order]
            for first, last in zip((a[entries], b[entries], ones), at_exit, strict=True)
        ]
    )
    before = np.cumsum(changes, axis=1) - changes
    starts = run_starts(owners[order])
    before -= np.repeat(before[:, starts], np.diff(starts, append=len(order)), axis=1)
    ranks, factors, ends = ranks[order], (1.0, -risk, risk * b - a), 2 * before + changes
    variance = sum(
        factors[i] * factors[j] * np.cumsum(by_time(ranks, changes[i] * ends[j]))
        for i in range(3)
        for j in range(3)
    )
    return risk, np.maximum(variance, 0.0)
