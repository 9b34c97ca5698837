"""The tail of a score sum with outliers, by conditioning on how many of them are treated.

Outliers make the null distribution multimodal, so a saddlepoint approximation can be wrong by
orders of magnitude. Here a set's sorted scores are split into *bands*: an extreme outlier alone,
similar outliers together, and the bulk in one band or a few. Given the number treated in each
band, the bands are independent strata without outliers. The null distribution is therefore a
mixture of smooth components, one for each vector of counts, whose probabilities, means and
variances are known exactly under any cut.

The worst cuts are found with normal components. For the p-value, the components then take the
shape of the saddlepoint distribution of the one that has the most density at the statistic.
"""

import heapq
import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.score_sums.induction import rounding_error
from pandas_attrib.nulls.score_sums.lattice import half_step, lattice_span
from pandas_attrib.nulls.score_sums.moments import (
    Layout,
    NullFamily,
    log_total_weights,
    moments_under_cut,
)
from pandas_attrib.nulls.score_sums.saddlepoint import Saddlepoint
from pandas_attrib.segments import Segments

# These constants are judgements, checked by tests/benchmarks/outliers.py, for accuracy at some tens
# of milliseconds a p-value. When a budget is spent, the bands left unsplit are the least important.
_MOST_COMPONENTS = 4096
_MOST_SPLITS = 40
# A band whose range is below this many standard deviations of the sum is not split.
_NARROW_BAND = 0.3
# The search tries this many cuts at once, until its best differs from its neighbours by this share.
_CUTS_AT_ONCE = 12
_FLAT = 0.02
# Tilts, times the standard deviation, that span a component from its lower tail to its upper.
_STANDARD_TILTS = np.array([-2, -1, 0.5, 1, 2, 4, 8, 16])


class _Mixture(NamedTuple):
    """The components of a distribution, along the last axis of each array."""

    chances: Floats
    means: Floats
    variances: Floats
    largest: Floats

    def plus(self, other: "_Mixture") -> "_Mixture":
        """The distribution of the sum of two independent variables."""
        # For every pair of components, the chances multiply and the other three fields add.
        outer = map(np.ufunc.outer, (np.multiply, np.add, np.add, np.add), self, other)
        return _Mixture(*(each.reshape(len(self.means), -1) for each in outer))

    def deviates(self, statistic: float) -> Floats:
        """The z-scores, which are infinite for components that cannot reach the statistic."""
        deviates = (statistic - self.means) / np.sqrt(self.variances + 1e-300)
        return np.where(statistic > self.largest, np.inf, deviates)


class _BandedSet:
    """One set's descending scores, split at `edges`. `counts` has a row for each component."""

    def __init__(self, scores: Floats, treated: int, gamma: float) -> None:
        self.scores = scores
        self.gamma = gamma
        self.edges = np.array([0, len(scores)])  # (bands + 1,)
        self.counts = np.array([[treated]])  # the number treated: (components, bands)

    def split(self, at: int, most_components: float) -> bool:
        """Start a new band at this person, unless that would give too many components."""
        band = int(self.edges.searchsorted(at)) - 1
        first, stop = self.edges[band : band + 2]
        # Each component becomes one for every way to share the band's treated between its halves.
        least, most = hypergeometric.support(stop - first, self.counts[:, band], at - first)
        if (most - least + 1).sum() > most_components:
            return False
        row, extra = ragged_range(most - least + 1)
        self.counts = np.insert(self.counts[row], band, least[row] + extra, axis=1)
        self.counts[:, band + 1] -= self.counts[:, band]
        self.edges = np.insert(self.edges, band + 1, at)
        return True

    def mixture(self, cuts: Ints) -> _Mixture:
        """The distribution of the set's sum, with a row for each number of people favoured."""
        centred = Segments(np.diff(self.edges)).centred(self.scores)
        # Running sums of the scores and of their squares: (2, people). Each band is summed apart,
        # so that an outlier's square does not swamp the others.
        sums = np.hstack([np.cumsum([x, x**2], 1) for x in np.split(centred, self.edges[1:-1])])

        # There is a column for each band and each number of treated that it may have.
        least = self.counts.min(axis=0)
        lengths = np.ptp(self.counts, axis=0) + 1
        band, extra = ragged_range(lengths)
        size = np.diff(self.edges)[band]
        treated = least[band] + extra
        first = self.edges[band]

        # Given its number treated, a band is a stratum, in which `top` people are above the cut.
        top = np.clip(cuts[:, None] - first, 0, size)  # (cuts, columns)
        top_sum, top_squares = sums[:, first + top - 1] * (top > 0)
        totals = top_sum, top_squares, sums[1, first + size - 1]
        favoured, means, variances = moments_under_cut(size, treated, top, self.gamma, totals)
        level = treated * (self.scores - centred)[first]  # the number treated times the band's mean
        largest = np.broadcast_to(level + sums[0, first + treated - 1] * (treated > 0), top.shape)
        log_weights = log_total_weights(size, treated, top, self.gamma, favoured)

        # A component takes one column from each band: (bands, components).
        columns = (self.counts - least + lengths.cumsum() - lengths).T

        def over_bands(table: Floats) -> Floats:
            return reduce(np.add, (table.T[each] for each in columns)).T

        chances = softmax(over_bands(log_weights), axis=1)  # (cuts, components)
        return _Mixture(chances, *map(over_bands, (level + means, variances, largest)))

    def worst_cut(self, others: _Mixture, statistic: float, guess: int) -> int:
        """Try every edge of a band and evenly spaced cuts, and then narrow in on the worst."""
        low = 1
        high = len(self.scores) - 1
        extra = [guess, *self.edges[1:-1]]
        while True:
            cuts = np.union1d(np.linspace(low, high, _CUTS_AT_ONCE).round().astype(int), extra)
            whole = self.mixture(cuts).plus(others)
            # The tail of a mixture of normal components: (cuts,)
            tails = (whole.chances * ndtr(-whole.deviates(statistic))).sum(axis=1)
            best = int(tails.argmax() if self.gamma > 1 else tails.argmin())
            near = slice(max(best - 1, 0), best + 2)
            low, high = cuts[near][[0, -1]]
            extra = [cuts[best]]
            if high - low <= 2 or np.ptp(tails[near]) <= _FLAT * tails[best]:
                return int(cuts[best])


def bulk_sd(family: NullFamily) -> float:
    """A standard deviation of the sum that resists outliers, by capping the distances."""
    layout = family.layout
    distances = np.abs(family.from_median)
    capped = np.minimum(distances, 3 * np.median(distances[distances > 0]))
    return math.sqrt(layout.copies * layout.draws / layout.sets.sizes @ layout.sets.sum(capped**2))


def tail(
    family: NullFamily, statistic: float, cuts: Ints, dominant: Ints, precision: float
) -> float:
    """The worst upper tail. The `dominant` sets may be split, and the others keep their `cuts`."""
    layout = family.layout
    sets = layout.sets
    shortfall = max(float(layout.copies @ family.largest) - statistic, 0)
    # On a lattice, half a step more is the same event, and corrects every component for continuity.
    error = rounding_error(family, precision)
    span = lattice_span(-sets.gaps(family.scores), error, bulk_sd(family) / 1000)
    shortfall += span / 2 or _MOST_SPLITS * error
    # Whoever is further than the shortfall from the lowest of the best assignment's scores has the
    # same treatment in every assignment of the tail. Moving them in to a little more than that
    # distance changes no probability, and saves bands.
    margins = family.scores - sets.spread(family.scores[sets.starts + layout.treated - 1])
    margins = np.clip(margins, -1.2 * shortfall, 1.2 * shortfall)
    family = NullFamily(layout, sets.centred(margins), family.gamma)
    statistic = float(layout.copies @ family.largest) - shortfall

    banded = _banded(family, statistic, margins, dominant)
    tops = cuts - sets.starts + 1
    # The sets that are not split add up to one component: its mean, variance and largest value.
    copies = layout.copies * ~np.isin(np.arange(len(sets)), list(banded))
    per_set = np.array([*family.favouring(tops), family.largest])  # (3, sets)
    rest = _Mixture(np.ones(1), *per_set[:, None] @ copies)
    parts = {each: banded[each].mixture(tops[[each]]) for each in banded}
    if family.gamma != 1:
        # One pass, in which each set takes its worst cut given the present cuts of the others.
        for each in banded:
            others = reduce(_Mixture.plus, (parts[x] for x in banded if x != each), rest)
            tops[each] = banded[each].worst_cut(others, statistic, tops[each])
            parts[each] = banded[each].mixture(tops[[each]])
    whole = _Mixture(*map(np.ravel, reduce(_Mixture.plus, parts.values(), rest)))

    # P(sum >= statistic) is the sum over the components of chance times tail.
    deviates = np.clip(whole.deviates(statistic), -100, 100)  # (components,)
    tails = ndtr(-deviates)
    density = whole.chances * np.exp(-(deviates**2) / 2)
    main = int(density.argmax())
    component = _component(family, banded, tops, main, span) if density[main] else None
    if component:
        # Each component takes the main one's saddlepoint tail, at its own z-score.
        values = component.mean + component.sd * deviates
        tilt = component.solve(values[main])[1].tilt
        shape = component.as_remainder(tilt, *(_STANDARD_TILTS / component.sd))
        shaped = np.minimum(shape.tail(values), np.where(values > shape.largest, tails, 1))
        # A component of quite another spread may have another shape, so it takes the larger tail.
        is_alike = np.abs(whole.variances / whole.variances[main] - 1) < 0.5
        tails = np.where(is_alike, shaped, np.maximum(shaped, tails))
    return min(1.0, float(whole.chances @ tails))


def _banded(
    family: NullFamily, statistic: float, margins: Floats, dominant: Ints
) -> dict[int, _BandedSet]:
    """The sets that are split, by repeatedly halving the range of the band that most needs it.

    The need is measured by the band's third absolute moment, with more weight for high bands, which
    matter more to an upper tail. Scores are first compressed logarithmically beyond the distance at
    which they bear on the statistic. The weights and distances here are judgements too.
    """
    layout = family.layout
    sets = layout.sets
    distances = family.from_median
    sd = bulk_sd(family)
    # The sum if every treated person had their set's median.
    at_medians = (layout.copies * layout.treated) @ (family.scores - distances)[sets.starts]
    scale = max(sd, abs(statistic - float(at_medians)))
    # Close to the largest possible sum, it is the differences among the high scores that matter.
    near = 0.3 * (float(layout.copies @ family.largest) - statistic)
    if near < scale:
        distances = margins
        scale = near
        sd = min(sd, near / 3)
    compressed = np.arcsinh(distances / scale)
    banded = {}
    # A heap of (-need, set, first person, where to split, end of the band).
    queue: list[tuple[float, int, int, int, int]] = []

    def enqueue(each: int, first: int, stop: int) -> None:
        band = slice(sets.starts[each] + first, sets.starts[each] + stop)
        x = compressed[band]
        if np.ptp(distances[band]) > _NARROW_BAND * sd and np.ptp(x):
            moment = layout.draws[each] / sets.sizes[each] * (np.abs(x - x.mean()) ** 3).sum()
            moment *= math.exp(4 * min(x.mean(), 1))
            middle = first + max(1, int((x > (x[0] + x[-1]) / 2).sum()))
            heapq.heappush(queue, (-moment, each, first, middle, stop))

    for each in dominant[:_MOST_SPLITS].tolist():
        banded[each] = _BandedSet(family.scores_of(each), layout.treated[each], family.gamma)
        enqueue(each, 0, sets.sizes[each])
    for _ in range(_MOST_SPLITS):
        if queue:
            _, each, first, middle, stop = heapq.heappop(queue)
            others = math.prod(len(banded[x].counts) for x in banded if x != each)
            if banded[each].split(middle, _MOST_COMPONENTS / others):
                enqueue(each, first, middle)
                enqueue(each, middle, stop)
    # An unsplit set of one draw goes back among the rest, but the first set is always kept.
    return {
        x: banded[x]
        for x in banded
        if len(banded[x].edges) > 2 or x == dominant[0] or not layout.is_one_draw[x]
    }


def _component(
    family: NullFamily, banded: dict[int, _BandedSet], tops: Ints, number: int, span: float
) -> Saddlepoint | None:
    """One component, as a study in which every band is a stratum. None if it is a constant."""
    layout = family.layout
    sets = layout.sets
    band_starts = [sets.starts[each] + banded[each].edges[:-1] for each in banded]
    starts = np.union1d(sets.starts, np.hstack(band_starts))
    bands = Segments(np.diff(starts, append=sets.n_people))
    owner = sets.owner[starts]  # (bands,)
    # The component's number says which row of `counts` it takes from each set.
    rows = np.unravel_index(number, [len(each.counts) for each in banded.values()])
    treated = layout.treated[owner]
    for each, row in zip(banded, rows, strict=True):
        treated[owner == each] = banded[each].counts[row]
    tops = np.clip((sets.starts + tops)[owner] - starts, 0, bands.sizes)
    given_layout = Layout(bands, treated, layout.copies[owner])
    given = NullFamily(given_layout, bands.centred(family.scores), family.gamma)
    means, variances = given.favouring(tops)
    varies = variances > 0
    variance = float(given.layout.copies @ variances)
    if not variance:
        return None
    given = given.subset(varies)
    cuts = given.layout.sets.starts + tops[varies] - 1
    # On a lattice, `tail` has already moved the statistic by half a step.
    correction = 0 if span else half_step(given, variance)
    return Saddlepoint(given, cuts, correction, (means[varies], variances[varies]))
