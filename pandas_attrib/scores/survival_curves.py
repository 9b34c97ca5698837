"""Weighted Kaplan-Meier and Aalen-Johansen estimates, and each person's influence on them.

The influence is the infinitesimal jackknife: the derivative of the estimate with respect to a
person's weight. `pseudo_values` turns it into an uncensored outcome for each person, at one time.
`incidence_curve` sums it within sets, which gives a standard error at every time.
"""

import itertools

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, run_starts, sum_from_each
from pandas_attrib.times import is_later, with_ties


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
    has_left = ~is_later(times, at)
    is_lost = censored & is_later(at, times)
    # Each person's own outcome. That of someone who is lost is replaced below.
    has_event = events & has_left
    values = has_event.astype(float)
    if restricted_mean:
        values = at - has_event * np.maximum(at - times, 0)
    outcome_without_event = at if restricted_mean else 0.0
    weights = np.ones(len(times)) if weights is None else weights

    for group in (treated, ~treated):
        if not (is_lost & group).any():
            continue
        # Only those who leave before `at` need sorting.
        leaves_early = group & (is_lost | (has_left & ~censored))
        early = _in_order_of_exit(leaves_early, times, is_lost)
        # The others all have the same outcome, so they are pooled as one last person.
        late = np.flatnonzero(group & ~leaves_early)
        outcomes = np.append(values[early], outcome_without_event)
        own_weights = np.append(weights[early], weights[late].sum())
        lost = np.flatnonzero(is_lost[early])
        if not len(late):
            # The last person has nobody to pass weight to, so the curve is carried forward.
            lost = lost[lost < len(early) - 1]
        found = _redistribute(outcomes, own_weights, lost)
        values[early] = found[:-1]
        values[late] = found[-1]
    return values


def _in_order_of_exit(who: Bools, times: Floats, is_lost: Bools) -> Ints:
    """The rows of `who` by time. At a tie, events come before censoring."""
    rows = np.flatnonzero(who)
    exits = times[rows]
    return rows[np.argsort(np.where(is_lost[rows], with_ties(exits), exits))]


def _redistribute(outcomes: Floats, weights: Floats, lost: Ints) -> Floats:
    """The derivative of the weighted total of the outcomes with respect to each weight.

    People are in order of exit. Each one in `lost` passes their weight to those after them, in
    proportion, which gives the Kaplan-Meier estimate (Efron 1967). With G_i the estimated chance
    that person i is not censored earlier, the total is the sum of w_i y_i / G_i over the others.
    """
    # Shape (lost,): the weight of each censored person, and of everyone after them.
    own = weights[lost]
    after = sum_from_each(weights)[lost + 1]
    # Shape (lost + 1,): how many people lie between one censored person, inclusive, and the next.
    runs = np.diff(lost, prepend=0, append=len(weights))

    # The direct part of the derivative, y_i / G_i.
    inverse_g = np.append(1.0, np.cumprod(1 + own / after))
    values = outcomes * np.repeat(inverse_g, runs)
    values[lost] = 0.0
    # More weight on a censored person raises 1 / G, and so the total, for everyone after them.
    gain = sum_from_each(weights * values)[lost] / (after + own)
    # More weight on anyone after them dilutes what they pass on.
    dilution = gain * own / after
    values -= np.repeat(np.append(0.0, np.cumsum(dilution)), runs)
    # Their own dilution does not apply to the censored themselves.
    values[lost] += gain + dilution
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
    is_lost = censored & is_later(at, times)
    if not is_lost.any():
        return 1.0, 1.0
    weights = np.ones(len(times)) if weights is None else weights
    leaves_early = is_lost | (~censored & ~is_later(times, at))
    early = _in_order_of_exit(leaves_early, times, is_lost)
    # From here on, arrays have an entry for each person who leaves before `at`, in order.
    exits = times[early]
    own = weights[early]
    lost = is_lost[early]
    stays = weights * ~leaves_early

    # The steps of the pooled Aalen-Johansen estimate, S(s-) d1(s) / n(s).
    hazard = own / (sum_from_each(own) + stays.sum())
    survival_before = np.append(1.0, np.cumprod(1 - hazard * ~lost)[:-1])
    mass = survival_before * hazard * events[early]
    if restricted_mean:
        mass *= np.maximum(at - exits, 0)
    # A last entry stands for the time from the last exit to `at`.
    mass = np.append(mass, 0.0)
    if not mass.any():
        # With no event to go by, one is as likely at any time up to `at`.
        mass = np.diff(exits, prepend=0, append=at)

    def worth(group: Bools) -> float:
        in_group = own * group[early]
        after = np.append(sum_from_each(in_group)[1:], 0) + stays @ group
        odds_of_loss = np.divide(in_group * lost, after, out=np.zeros(len(own)), where=after > 0)
        inverse_g = np.append(1.0, np.cumprod(1 + odds_of_loss))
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

    # Shape (times,). The weight n is at risk, d fails of any cause, and d1 has the event.
    n = sum_from_each(by_time(exits, weights) - by_time(entries, weights))
    d = by_time(exits, weights * ~censored)
    d1 = by_time(exits, weights * events)
    per_person = reciprocal(n)
    per_survivor = reciprocal(n - d)
    # d / n, but exactly 1 where nobody survives.
    hazard = np.where((d > 0) & (per_survivor == 0), 1.0, d * per_person)
    # F(t) is the sum over u <= t of S(u-) d1(u) / n(u) (Aalen and Johansen 1978).
    survival_before = np.append(1.0, np.cumprod(1 - hazard)[:-1])
    step_per_event = survival_before * per_person
    steps = step_per_event * d1
    risk = np.minimum(np.cumsum(steps), 1.0)
    if clusters is None:
        return risk, np.empty(0)

    # The derivative of F(t) with respect to a person's weight is the sum over u <= t of
    #     S(u-) / n [dN1 - Y d1 / n]  -  (F(t) - F(u)) / (n - d) [dN - Y d / n],
    # where Y(u) is 1 while they are at risk, dN(u) is 1 if they fail, and dN1(u) if of the event.
    # While Y is 1, its terms add up to the change in F(t) b(u) - a(u):
    a = np.cumsum(steps * per_person + risk * hazard * per_survivor)
    b = np.cumsum(hazard * per_survivor)
    # So the derivative is u0 - F(t) u1 + (F(t) b(t) - a(t)) u2, where u2 is Y, and the three u
    # change only at entry and exit. No table of people by times is needed. Shape (3, rows):
    ones = np.ones(len(exits))
    at_entry = np.array([a[entries], b[entries], ones])
    failure = per_survivor[exits] * ~censored
    u0_at_exit = step_per_event[exits] * events + risk[exits] * failure - a[exits]
    u1_at_exit = failure - b[exits]
    at_exit = np.array([u0_at_exit, u1_at_exit, -ones])
    # Shape (3, times).
    factors = np.array([np.ones(n_times), -risk, risk * b - a])
    changes = np.hstack([weights * at_entry, weights * at_exit])
    variance = _sum_of_squares(factors, changes, np.append(entries, exits), np.tile(clusters, 2))
    return risk, np.maximum(variance, 0.0)


def _sum_of_squares(factors: Floats, changes: Floats, ranks: Ints, clusters: Ints) -> Floats:
    """At each time t, the sum over clusters of (factors[:, t] @ u)**2.

    A cluster's vector u is the sum of its columns of `changes` whose rank is at most t.
    """
    n_terms, n_times = factors.shape
    order = np.argsort(clusters * n_times + ranks)
    changes = changes[:, order]
    ranks = ranks[order]
    # The cluster's u just before each change: a running total that restarts with each cluster.
    before = np.cumsum(changes, axis=1) - changes
    starts = run_starts(clusters[order])
    before -= np.repeat(before[:, starts], np.diff(starts, append=len(order)), axis=1)
    # A change c adds (f @ c) (f @ (2 u + c)) to the square (f @ u)**2.
    before_plus_after = 2 * before + changes
    total = np.zeros(n_times)
    for i, j in itertools.product(range(n_terms), repeat=2):
        added = np.bincount(ranks, changes[i] * before_plus_after[j], minlength=n_times)
        total += factors[i] * factors[j] * np.cumsum(added)
    return total
