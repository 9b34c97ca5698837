"""The weights that make both groups resemble a target, and which people count as independent."""

import numpy as np

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.study.records import Study

# Fewer sets than this say little about how sets vary. So the people of a stratum, a set of more
# than 10 that holds over a twentieth of the study, count as independent. Both are judgements.
ENOUGH_SETS = 20
_STRATUM_SIZE = 10


def set_weights(study: Study, target: str) -> Floats:
    """Each set's number of people in the target."""
    controls = study.set_sizes - study.set_treated
    in_target = {"treated": study.set_treated, "controls": controls, "all": study.set_sizes}
    return in_target[target].astype(float)


def person_weights(study: Study, target: str) -> Floats:
    """A set's weight, shared among its treated and again among its controls. It must have both."""
    counts = np.column_stack([study.set_sizes - study.set_treated, study.set_treated])
    return (set_weights(study, target)[:, None] / counts)[study.sets, study.treated.astype(int)]


def is_stratum(study: Study) -> Bools:
    """For each set, whether its people are taken as independent, in place of the whole set."""
    return study.set_sizes > max(study.nobs / ENOUGH_SETS, _STRATUM_SIZE)
