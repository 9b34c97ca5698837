"""The extended hypergeometric distribution, also called Fisher's noncentral hypergeometric.

It is the distribution of the number X of treated events in a 2x2 table with fixed margins and a
given odds ratio: P(X = x) is proportional to C(treated, x) C(size - treated, events - x) odds^x.
With an odds ratio of gamma it bounds the null distribution under hidden bias (Rosenbaum 2002).

The functions take arrays with an entry per table. Their cost grows at most with the standard
deviation and not with the counts, because they leave out values too rare to affect the result.
"""

import math

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range, run_starts

# Probabilities below exp(-UNDERFLOW) are 0 in double precision, which ends near exp(-745).
UNDERFLOW = 790.0
# Probabilities below exp(-NEGLIGIBLE) are lost when added to 1, as is anything below exp(-37).
NEGLIGIBLE = 42.0
# Tables are handled in blocks that fit the processor's cache. This affects only speed.
_TABLES_AT_ONCE = 8192


def bernstein_radius(variance: Floats | float, log_odds_against: float) -> Floats:
    """How far above its mean a sum of Bernoulli trials can be, by Bernstein's inequality.

    It is further with probability at most exp(-`log_odds_against`), and likewise below. An extended
    hypergeometric variable is such a sum (Vatutin and Mikhailov 1982).
    """
    # The positive root x of x^2 / (2 (variance + x / 3)) = log_odds_against.
    third = log_odds_against / 3
    return third + np.sqrt(third**2 + 2 * log_odds_against * variance)


def tilting_step(gap: float, variance: float) -> float:
    """The change in the log odds that moves the mean of a sum of Bernoulli trials toward `gap`.

    It is Newton's step, damped. A change d in the log odds divides the variance, which is the
    mean's derivative, or multiplies it, by at most exp(|d|). So the mean moves by at most
    variance (exp(|d|) - 1), as a Poisson count's would upward, and this step never overshoots.
    """
    return math.copysign(math.log1p(abs(gap) / max(variance, 1e-300)), gap)


def support(size: Ints, treated: Ints, events: Ints) -> tuple[Ints, Ints]:
    """The smallest and largest possible numbers of treated events."""
    return np.maximum(0, treated + events - size), np.minimum(treated, events)


def moments(size: Ints, treated: Ints, events: Ints, odds: float) -> tuple[Floats, Floats]:
    """The mean and variance of each table, to rounding error."""
    size, treated, events = np.broadcast_arrays(size, treated, events)
    if odds == 1:
        # With n people, m treated and r events: m r / n, and m r (n - m) (n - r) / (n^2 (n - 1)).
        share = treated / np.maximum(size, 1)
        spread = (size - treated) / np.maximum(size, 1) * (size - events) / np.maximum(size - 1, 1)
        return share * events, share * events * spread
    if size.size > _TABLES_AT_ONCE:
        margins = np.reshape([size, treated, events], (3, -1))
        found = np.empty((2, size.size))
        for first in range(0, size.size, _TABLES_AT_ONCE):
            some = slice(first, first + _TABLES_AT_ONCE)
            found[:, some] = moments(margins[0, some], margins[1, some], margins[2, some], odds)
        return found[0].reshape(size.shape), found[1].reshape(size.shape)
    if odds < 1:
        # The treated non-events have the reciprocal odds ratio.
        mean, variance = moments(size, treated, size - events, 1 / odds)
        return treated - mean, variance
    # Work with the smaller cell on the diagonal, for which the recurrence converges fastest.
    least, _ = support(size, treated, events)
    treated = np.where(least > 0, size - treated, treated)
    events = np.where(least > 0, size - events, events)
    rough_mean, rough_variance = rough_moments(size, treated, events, odds)
    # Each step multiplies the error by about `shrinkage`, which sets how many steps are needed.
    shrinkage = (1 - 1 / odds) * rough_mean**2 / np.maximum(1.0 * treated * events, 1)
    depth = np.ceil(NEGLIGIBLE / -np.log(np.clip(shrinkage, 1e-9, 1 - 1e-15))) + 1
    depth = np.minimum(depth, np.minimum(treated, events))
    # Where that is more than twice the number of values that matter, summing is quicker.
    slow = depth > 4 * bernstein_radius(rough_variance, NEGLIGIBLE)
    steps = int(depth.max(initial=0, where=~slow))
    mean, variance = _moments_by_recurrence(size, treated, events, odds, steps)
    if slow.any():
        mean[slow], variance[slow] = _moments_by_sum(size[slow], treated[slow], events[slow], odds)
    return least + mean, variance


def upper_tail(size: Ints, treated: Ints, events: Ints, observed: int, odds: float) -> float:
    """P(X >= observed) for one table, summed over only the values that affect it."""
    mean, variance = rough_moments(size, treated, events, odds)
    beyond = max(observed - float(mean[0]), 0)
    if beyond > bernstein_radius(variance[0] + 1, UNDERFLOW) + 2:
        return 0.0
    _, value, log_probability = log_probabilities(size, treated, events, odds, NEGLIGIBLE, beyond)
    in_tail = value >= observed
    return 1.0 if in_tail.all() else min(1.0, float(np.exp(log_probability[in_tail]).sum()))


def log_probabilities(
    size: Ints,
    treated: Ints,
    events: Ints,
    odds: float,
    log_odds_against: float = UNDERFLOW,
    further: float = 0,
) -> tuple[Ints, Ints, Floats]:
    """Arrays of (table, value, log probability), sorted by table and then by value.

    The values left out have a probability below about exp(-`log_odds_against`). The range extends
    `further` beyond that at its upper end, for use in a distant tail.
    """
    least, most = support(size, treated, events)
    mean, variance = rough_moments(size, treated, events, odds)
    # The 1 and the 2 are margins for the error of the rough moments.
    width = bernstein_radius(variance + 1, log_odds_against) + 2
    first = np.maximum(least, np.floor(mean - width).astype(np.int64))
    last = np.minimum(most, np.ceil(mean + width + further).astype(np.int64))
    lengths = last - first + 1
    starts = np.cumsum(lengths) - lengths
    table, position = ragged_range(lengths)
    value = first[table] + position
    # P(value) / P(value - 1) is odds * gained / lost.
    gained = (treated[table] - value + 1.0) * (events[table] - value + 1.0)
    lost = value * ((size - treated - events)[table] + value + 0.0)
    gained[starts] = lost[starts] = 1
    log_weight = _cumsum_within(np.log(odds * gained / lost), starts, lengths)
    log_weight -= np.maximum.reduceat(log_weight, starts)[table]
    # The weights add up to 1 for each mode, plus the rest. log1p keeps the mode's log probability
    # accurate when it is nearly 0.
    below_mode = log_weight < 0
    rest = np.add.reduceat(np.exp(log_weight) * below_mode, starts)
    modes = lengths - np.add.reduceat(below_mode.astype(np.int64), starts)
    return table, value, log_weight - np.log1p(rest + (modes - 1))[table]


def _cumsum_within(steps: Floats, starts: Ints, lengths: Ints) -> Floats:
    """Running sums that restart at each table, so that none inherits another's rounding error."""
    sums = np.empty_like(steps)
    steps[starts] = 0
    # Tables of like length are padded into the rows of one block: (tables, longest length).
    width_class = np.ceil(np.log2(lengths))
    for members in (width_class == each for each in np.unique(width_class)):
        columns = np.arange(lengths[members].max())
        inside = columns < lengths[members, None]
        places = (starts[members, None] + columns)[inside]
        block = np.zeros(inside.shape)
        block[inside] = steps[places]
        sums[places] = block.cumsum(axis=1)[inside]
    return sums


def rough_moments(size: Ints, treated: Ints, events: Ints, odds: float) -> tuple[Floats, Floats]:
    """Cornfield's (1956) approximate mean and variance, from the table with this odds ratio."""
    if odds < 1:
        mean, variance = rough_moments(size, treated, size - events, 1 / odds)
        return treated - mean, variance
    m = 1.0 * treated
    r = 1.0 * events
    rest = 1.0 * (size - treated - events)
    # The mean x solves the quadratic x (rest + x) = odds (m - x) (r - x). Its discriminant, over
    # odds^2, is written as a sum of positive terms.
    mixed = m * (size - m) + r * (size - r)
    root = np.sqrt((m - r) ** 2 + 2 * mixed / odds + (rest / odds) ** 2)
    mean = 2 * m * r / np.maximum(m + r + rest / odds + root, 1e-300)
    # The variance is 1 / (1/a + 1/b + 1/c + 1/d), over the four cells of the fitted table.
    cells = np.maximum([mean, m - mean, r - mean, rest + mean], 1e-12)
    return mean, 1 / (1 / cells).sum(axis=0)


def _moments_by_recurrence(
    size: Ints, treated: Ints, events: Ints, odds: float, steps: int
) -> tuple[Floats, Floats]:
    """The moments by a recurrence, starting from the table with `steps` fewer treated events.

    With d = size - treated - events, E[X (d + X)] = odds E[(treated - X)(events - X)]. Also,
    E[X (X - 1)] is the mean times the mean of the table with one treated event removed. Together
    these give a table's mean from that of the smaller table. The variance is the mean's derivative
    in the log odds. Errors shrink at each step, so the recurrence can start from zero.
    """
    mean = np.zeros(size.shape)
    variance = np.zeros(size.shape)
    rest = size - treated - events + 1.0
    for removed in range(steps - 1, -1, -1):
        m = np.maximum(treated - float(removed), 0)
        r = np.maximum(events - float(removed), 0)
        # This table's d is that of the whole table plus `removed`. With e the smaller table's
        # mean, this one's is m r / ((d + 1 + e) / odds + m + r - 1 - e).
        far_corner = (rest + removed + mean) / odds
        divisor = far_corner + np.maximum(m + r - 1 - mean, 0)
        mean = m * r / divisor
        variance = mean / divisor * (far_corner + (1 - 1 / odds) * variance)
    return mean, variance


def _moments_by_sum(size: Ints, treated: Ints, events: Ints, odds: float) -> tuple[Floats, Floats]:
    """The moments by summing over the distribution, where the recurrence would be slower."""
    table, value, log_probability = log_probabilities(size, treated, events, odds, NEGLIGIBLE)
    probability = np.exp(log_probability)
    most = np.minimum(treated, events)
    # Measuring from the largest value keeps the accuracy when a large odds ratio is near it.
    shortfall = most[table] - value
    starts = run_starts(table)
    mean = np.add.reduceat(probability * shortfall, starts)
    return most - mean, np.add.reduceat(probability * (shortfall - mean[table]) ** 2, starts)
