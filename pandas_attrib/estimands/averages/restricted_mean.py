"""The difference in restricted mean survival time: the time without the event, up to a given time.

It is the average effect on pseudo-values of the area under the survival curve (Andersen, Hansen and
Klein 2004, Lifetime Data Analysis 10, 335-350).
"""

from functools import cached_property

from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages.average_effect import AverageEffect
from pandas_attrib.estimands.averages.outcomes import averaged
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.records import People
from pandas_attrib.study.survival.follow_up import FollowUp


def build(record: People, settings: Settings, *, target: str, at: float) -> "RestrictedMean":
    if not isinstance(record, FollowUp):
        raise DataError('restricted_mean needs a censored time: "Surv(time, event) ~ z | set".')
    return RestrictedMean(averaged("restricted_mean", record, target, at, is_time=True), settings)


class RestrictedMean(AverageEffect):
    @cached_property
    def wording(self) -> Wording:
        title = "Difference in restricted mean survival time"
        outcomes = "a longer time without the event", "a shorter time without the event"
        return self._difference_in("mean time without", "Means", title=title, outcomes=outcomes)
