"""What a match tells the user: its progress, and who could not be matched and why."""

import sys
from time import monotonic

import numpy as np

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching.distances import Given
from pandas_attrib.matching.network import Links, Network

QUIET_SECONDS = 5.0


class Progress:
    """Progress on standard error, for runs long enough to wonder about."""

    def __init__(self) -> None:
        self._start = self._last = monotonic()
        self._has_spoken = False

    def update(self, state: str) -> None:
        if monotonic() - self._last >= QUIET_SECONDS:
            self._say(state)

    def finish(self) -> None:
        if self._has_spoken:
            self._say("done")

    def _say(self, state: str) -> None:
        self._last, self._has_spoken = monotonic(), True
        print(f"Matching, {self._last - self._start:.0f} s: {state}", file=sys.stderr, flush=True)


def report_shortfall(
    network: Network, chosen: Links, blocks: Ints, separated: Bools, controls: int | None
) -> None:
    """`controls` is how many each treated person should have, or None in a full match."""
    size = len(blocks)
    ends = np.r_[network.treated[chosen.treated], network.controls[chosen.controls]]
    partners = np.bincount(ends, minlength=size)
    groups = {"treated": network.treated}
    if controls is None:
        groups["controls"] = network.controls
    sentences = []
    if any((partners[people] == 0).any() for people in groups.values()):
        causes = _causes(network, blocks, separated, is_full=controls is None)
        for group, people in groups.items():
            if len(left := people[partners[people] == 0]):
                counts = np.bincount(np.argmax([mask[left] for mask in causes.values()], axis=0))
                why = [f"{n:,} {cause}" for n, cause in zip(counts, causes, strict=False) if n]
                sentences.append(
                    f"Unmatched: {len(left):,} of the {len(people):,} {group} ({'; '.join(why)})."
                )
    taken = partners[network.treated]
    if controls and (short := int(((taken > 0) & (taken < controls)).sum())):
        sentences.append(
            f"{short:,} of the matched treated have fewer than {controls} controls, because too "
            "few allowed controls are left."
        )
    if not len(chosen):
        raise DataError(f"Nobody can be matched. {' '.join(sentences)} Loosen the constraints.")
    if sentences:
        warn(f"{' '.join(sentences)} No match under these constraints includes more people.")


def _causes(network: Network, blocks: Ints, separated: Bools, *, is_full: bool) -> dict[str, Bools]:
    """Who has each obstacle. A person is counted under the first that applies."""
    size = len(blocks)
    in_treated = np.isin(blocks, blocks[network.treated])
    has_both = in_treated & np.isin(blocks, blocks[network.controls])
    in_reach = np.zeros(size, dtype=bool)
    in_reach[network.treated] = network.stop > network.first
    positions = np.arange(len(network.controls))
    opened = np.searchsorted(network.first, positions, side="right")
    in_reach[network.controls] = opened > np.searchsorted(network.stop, positions, side="right")
    causes = {
        "with nobody of the other group in their exact block": ~has_both,
        "with covariates that occur in one group only, so a propensity of 0 or 1": separated,
        "with nobody of the other group within the caliper": ~in_reach,
    }
    if isinstance(network.distance, Given):
        allowed = np.zeros(size, dtype=bool)
        for tile in network.tiles(np.arange(len(network.treated)), 1.0, 1.0):
            is_finite = np.isfinite(tile.costs)
            allowed[network.treated[tile.rows]] = is_finite.any(axis=1)
            allowed[network.controls[tile.columns]] |= is_finite.any(axis=0)
        causes["with every link forbidden by inf in distance"] = ~allowed
    crowded = (
        "whose allowed partners' sets are full under max_controls or max_treated"
        if is_full
        else "for lack of controls: all those allowed are taken"
    )
    return causes | {crowded: np.ones(size, dtype=bool)}
