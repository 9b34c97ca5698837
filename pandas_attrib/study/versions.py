"""Reading a study in which the treatment or the control condition has several versions.

It becomes a main comparison of all the treated with all the controls, and a comparison for each
version (Hasegawa et al. 2017, arXiv:1705.03918).
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Ints
from pandas_attrib.errors import DataError, UnavailableError
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_study
from pandas_attrib.study.records import Record, Study

# A reason for leaving rows out. It is stored, so its text must not change.
NO_VERSION_LABEL = "no version label"


@dataclass(frozen=True, eq=False)
class VersionStudies(Record, stored_as="versions"):
    """The study for the main comparison, and the study for each version by its name."""

    constant: Study
    by_version: dict[str, Study]

    def draw(self, n_sets: int, n_analysed: int, rng: np.random.Generator) -> Ints:
        if self.constant.version is None:
            raise UnavailableError(
                "With version_sets=, the matches share people, so there are no whole sets to draw. "
                "Ask .constant and each of .by_version for its power: that of all together is at "
                "most the least of them."
            )
        return self.constant.draw(n_sets, n_analysed, rng)

    def resampled(self, draw: Ints) -> Self:
        main = self.constant.resampled(draw)
        by_version = _split_by_label(main, "version")
        if len(by_version) < len(self.by_version):
            raise DataError("Some version has no one in it.")
        return type(self)(main, by_version)

    def replicated(self, copies: int) -> Self:
        by_version = {name: study.replicated(copies) for name, study in self.by_version.items()}
        return type(self)(self.constant.replicated(copies), by_version)


def read_versions(
    frame: pd.DataFrame, columns: Columns, version: Any, version_sets: Any, covariates: Any
) -> VersionStudies:
    if (version is None) == (version_sets is None):
        raise ValueError(
            "Give exactly one of version= (a column of labels within one match) and version_sets= "
            "(a set column for each version's own match)."
        )
    main = read_study(frame, columns, scale="number", covariates=covariates, version=version)
    if version is not None:
        return VersionStudies(main, _split_by_label(main, version))
    keys = [] if isinstance(version_sets, str) or not np.iterable(version_sets) else version_sets
    named = {" + ".join(map(str, key)) if isinstance(key, list) else str(key): key for key in keys}
    if len(named) < 2:
        raise ValueError(
            f"version_sets must list two or more different set columns; got {version_sets!r}."
        )
    by_version = {}
    for name, key in named.items():
        try:
            own = columns.with_sets(key)
            by_version[name] = read_study(frame, own, scale="number", covariates=covariates)
        except DataError as error:
            raise DataError(f"In version {name!r}: {error}") from None
    return VersionStudies(main, by_version)


def _split_by_label(study: Study, column: Any) -> dict[str, Study]:
    """A study for each version: the people with that label, and everyone in the other group."""
    assert study.version is not None
    is_labelled = study.version >= 0
    of_controls, of_treated = (
        np.unique(study.version[is_labelled & (study.treated == group)]) for group in (False, True)
    )
    if (len(of_controls) > 1) == (len(of_treated) > 1):
        raise DataError(
            f"The version column {column!r} has {len(of_treated)} label(s) among the treated and "
            f"{len(of_controls)} among the controls. Exactly one group must have two or more; give "
            "the other group a single label, or none."
        )
    labels, is_shared = (
        (of_treated, ~study.treated) if len(of_treated) > 1 else (of_controls, study.treated)
    )
    is_known = is_shared | is_labelled
    known = study.subset(is_known, NO_VERSION_LABEL)
    return {
        study.version_labels[label]: known.subset(
            (is_shared | (study.version == label))[is_known], "another version"
        )
        for label in labels
    }
