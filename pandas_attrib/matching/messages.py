"""What a match tells the user: who was left out and why, and what is unbalanced."""

import numpy as np
from scipy.special import ndtri

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching.differences import BALANCED, FAR_APART, set_weights, standard_error
from pandas_attrib.matching.distances import Given
from pandas_attrib.matching.logit_check import CHANCE, describe_flags, logit_flags
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.propensity import Score
from pandas_attrib.matching.sample import Sample

# Who has each obstacle to being matched. A person is counted under the first that applies.
Causes = dict[str, Bools]


def find_obstacles(
    network: Network, blocks: Ints, separated: Bools, caliper: float | None, *, is_fitted: bool
) -> Causes:
    is_treated = np.zeros(len(blocks), dtype=bool)
    is_treated[network.treated] = True
    has_both = set_weights(blocks, is_treated)[0] > 0
    reason = "covariates that occur in one group only, so " if is_fitted else ""
    causes = {
        "with nobody of the other group in their exact block": ~has_both,
        f"with {reason}a propensity of 0 or 1": separated,
    }
    if caliper:
        alone = np.empty_like(separated)
        alone[network.treated] = network.first == network.stop
        alone[network.controls] = np.equal(*network.reach_of_controls)
        causes["with nobody of the other group within the caliper"] = alone
    return causes


def report_shortfall(
    network: Network, chosen: Links, obstacles: Causes, controls: int | None
) -> None:
    """`controls` is how many each treated person should have, or None in a full match."""
    size = len(network.treated) + len(network.controls)
    ends = np.r_[network.treated[chosen.treated], network.controls[chosen.controls]]
    partners = np.bincount(ends, minlength=size)
    groups = {"treated": network.treated}
    if controls is None:
        groups["controls"] = network.controls
    sentences = []
    if any((partners[people] == 0).any() for people in groups.values()):
        crowded = (
            "whose allowed partners' sets are full under max_controls or max_treated"
            if controls is None
            else "for lack of controls: all those allowed are taken"
        )
        causes = obstacles | _forbidden(network)
        for group, people in groups.items():
            left = people[partners[people] == 0]
            if len(left):
                sentences.append(_unmatched(left, f"{len(people):,} {group}", causes, crowded))
    taken = partners[network.treated]
    short = int(((taken > 0) & (taken < controls)).sum()) if controls else 0
    if short:
        sentences.append(
            f"{short:,} of the matched treated have fewer than {controls} controls, because too "
            "few allowed controls are left."
        )
    if not len(chosen):
        raise DataError(f"Nobody can be matched. {' '.join(sentences)} Loosen the constraints.")
    if sentences:
        warn(f"{' '.join(sentences)} No match under these constraints includes more people.")


def report_selection(
    network: Network,
    kept: Bools,
    bound: int | None,
    obstacles: Causes,
    limit: float | str,
    controls: int,
) -> None:
    """`kept` marks people of the sample. No match within `limit` keeps more than `bound`."""
    left = np.flatnonzero(~kept[network.treated])
    if not len(left):
        return
    # In each block, so many would be left out whatever the limit.
    treated, available = network.parts
    block = np.repeat(np.arange(len(treated)), treated)[left]
    rank = np.arange(len(left)) - np.searchsorted(block, block)
    lacks_controls = np.zeros(len(network.treated) + len(network.controls), dtype=bool)
    lacks_controls[network.treated[left]] = rank < (treated - available // controls)[block]
    lack = "for lack of controls"
    if limit == "auto":
        lack += " like them"
    unmatched = _unmatched(
        network.treated[left],
        f"{len(network.treated):,} treated",
        obstacles | {lack: lacks_controls},
        f"to meet {limit_as_typed(limit)} with every set complete",
    )
    most = "" if bound is None else f", and none under these constraints keeps more than {bound:,}"
    warn(
        f"{unmatched} This match keeps {len(network.treated) - len(left):,}{most}. Its results "
        "are about the treated who were kept."
    )


def report_imbalance(sample: Sample, score: Score | None, weights: Floats, remedy: str) -> None:
    names = sample.covariate_names
    columns = sample.compare(weights)
    before = np.abs(columns["std_diff_before"])
    after = np.abs(columns["std_diff_after"])
    # By Bonferroni's inequality, a randomised study of this size seldom exceeds this anywhere.
    chance = -ndtri(CHANCE / 2 / max(1, len(names))) * standard_error(weights, sample.is_treated)
    # A match that keeps everyone leaves each difference as it was, but for rounding error.
    is_worse = (after > BALANCED) & (after > before + 1e-9)
    flagged = np.flatnonzero((after > chance) & ((after > FAR_APART) | is_worse))
    sentences = []
    if len(flagged):
        worst = flagged[np.argsort(-after[flagged], kind="stable")]
        changes = [f"{names[at]} ({before[at]:.2f} to {after[at]:.2f})" for at in worst]
        sentences.append(
            f"This match leaves {len(flagged):,} of the {len(names):,} covariates unbalanced. "
            f"Absolute standardised differences, from before to after: {first_few(changes)}."
        )
    if score is not None:
        sentences += describe_flags(logit_flags(score, sample.is_treated, weights))
    if sentences:
        warn(f"{' '.join(sentences)} {remedy} Or adjust with covariates= in the analysis.")


def remedy_for(kind: str, distance: str | None, is_narrowed: bool) -> str:
    auto = limit_as_typed("auto")
    if kind == "pair":
        instead = ", without caliper= or within=," if is_narrowed else ""
        return f"Use {auto}{instead} for a match that is balanced by construction."
    if distance != "propensity":
        return f'Use distance="propensity", which usually balances better, or pairs with {auto}.'
    return (
        "Loosen any limits on the sets, add interactions or squares to the formula, or use "
        f'kind="pair" with {auto}.'
    )


def limit_as_typed(limit: float | str) -> str:
    return f'max_std_diff="{limit}"' if isinstance(limit, str) else f"max_std_diff={limit:g}"


def first_few(items: list[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if items[most:] else "")


def _unmatched(left: Ints, whole: str, causes: Causes, otherwise: str) -> str:
    applies = [*(mask[left] for mask in causes.values()), np.ones(len(left), dtype=bool)]
    counts = np.bincount(np.argmax(applies, axis=0))
    why = [f"{n:,} {cause}" for n, cause in zip(counts, [*causes, otherwise], strict=False) if n]
    return f"Unmatched: {len(left):,} of the {whole} ({'; '.join(why)})."


def _forbidden(network: Network) -> Causes:
    """Who has no allowed link because of `within` or a given distance. Every link is examined."""
    rules = {
        "within=": network.limited.shape[1] > 0,
        "inf in distance": isinstance(network.distance, Given),
    }
    if not any(rules.values()):
        return {}
    allowed = np.zeros(len(network.treated) + len(network.controls), dtype=bool)
    for tile in network.tiles(np.arange(len(network.treated)), 1.0, 1.0):
        is_finite = np.isfinite(tile.costs)
        allowed[network.treated[tile.rows]] = is_finite.any(axis=1)
        allowed[network.controls[tile.columns]] |= is_finite.any(axis=0)
    names = " or ".join(name for name, applies in rules.items() if applies)
    return {f"with every link forbidden by {names}": ~allowed}
