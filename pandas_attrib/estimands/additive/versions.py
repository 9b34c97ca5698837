"""Versions of treatment or control (Hasegawa, Deshpande, Small and Rosenbaum 2017).

The treatment or the control may exist in several versions, each with its own constant effect. The
additive analysis is run on the main comparison and on each version. Combining them by an
intersection-union test gives one confidence interval that covers every version's effect.
"""

from dataclasses import replace
from typing import Any

from pandas_attrib.errors import DataError
from pandas_attrib.estimands.additive import additive
from pandas_attrib.estimands.additive.additive import Additive
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.hypotheses import Search
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import Method, Null
from pandas_attrib.study.versions import NO_VERSION_LABEL, VersionStudies


def build(studies: VersionStudies, settings: Settings, **choices: Any) -> "Versions":
    constant = additive.build(studies.constant, settings, **choices)
    by_version = {}
    for name, study in studies.by_version.items():
        if not study.has_both_groups.any():
            raise DataError(
                f"In version {name!r}, no set has both a treated person and a control, so its "
                "effect is unbounded. Merge it with another version, or leave its rows out."
            )
        by_version[name] = additive.build(study, settings, **choices)
    return Versions(constant, by_version)


class Versions(Estimand):
    """A value is rejected only if the main comparison and every version reject it on the same side.

    The confidence interval is therefore the shortest that contains all of theirs (section 5.3).
    """

    def __init__(self, constant: Additive, by_version: dict[str, Additive]) -> None:
        self.constant = constant
        self.by_version = by_version
        self.data = constant.data
        self.extremes = constant.extremes
        self.n_informative = constant.n_informative

    @property
    def wording(self) -> Wording:
        plain = self.constant.wording
        bias, _, *others = plain.assumptions
        constant = "Each version adds the same amount to everyone's outcome; versions may differ."
        return replace(
            plain,
            title="Additive effect, with versions of treatment or control",
            claim=f"under every version {plain.claim}",
            assumptions=(bias, constant, *others),
            facts=(*plain.facts, ("Versions", ", ".join(self.by_version))),
            no_effect="no consistent effect",
        )

    @property
    def parts(self) -> list[Estimand]:
        return [self.constant, *self.by_version.values()]

    @property
    def is_paired(self) -> bool:
        return all(part.is_paired for part in self.parts)

    @property
    def search(self) -> Search:
        return self.constant.search

    def null(self, value: float, gamma: float, side: int) -> Null:
        """The main comparison's null. `IntersectionUnion` asks each version for its own."""
        return self.constant.null(value, gamma, side)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        """The warnings of all the comparisons. One that they do not all share names its own."""
        main = self.constant.cautions(settings, method)
        by_version = {
            name: part.cautions(settings, method)
            if part.n_informative
            else ["No set has outcomes that differ."]
            for name, part in self.by_version.items()
        }
        shared = [each for each in main if all(each in own for own in by_version.values())]
        cautions = [each if each in shared else f"Main comparison: {each}" for each in main]
        for name, part in self.by_version.items():
            unlabelled = dict(part.data.source.left_out).get(NO_VERSION_LABEL)
            if unlabelled:
                cautions.append(
                    f"{unlabelled:,} rows have no version label, so they enter only the main "
                    "comparison."
                )
            own = [each for each in by_version[name] if each not in shared]
            cautions += [f"Version {name!r}: {each}" for each in own]
        return list(dict.fromkeys(cautions))
