"""A note that a test of no effect in anyone withstands clearly more bias than that of an average.

The test of an average must allow for effects that cancel. Under bias that costs much in sets larger
than pairs, and a mean is also swayed by outliers.
"""

import math
from dataclasses import replace

from pandas_attrib.errors import DataError, UnavailableError
from pandas_attrib.estimands.additive import additive
from pandas_attrib.estimands.averages.base import AverageEstimand
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.case_control import count_events
from pandas_attrib.estimands.ratios import odds_ratio
from pandas_attrib.estimands.wording import Note
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.study.records import Tally

# The ratio of two sensitivity values that is worth a note. It is a judgement.
_CLEARLY_MORE = 1.2


def sharper_test(average: AverageEstimand, settings: Settings) -> list[str]:
    study = average.data
    # Neither of those analyses takes a censored time. For binary pairs the tests agree, and the
    # adjusted odds ratio rests on another model.
    is_censored = average.outcomes.n_events is not None
    if is_censored or (average.is_bounded and (average.is_paired or study.covariates is not None)):
        return []
    own = Inference(average, settings)
    if not average.n_informative or math.isinf(own.sensitivity_value):
        return []
    default = replace(settings, method="auto")
    side = own.stronger_side(average.no_effect, 1.0)
    try:
        name, estimand = _sharp_test(average, default)
        sharp = Inference(estimand, default)
        tail = sharp.tail(estimand.no_effect, _CLEARLY_MORE * own.sensitivity_value, side)
        if not rejects(tail.pvalue, settings.one_sided(settings.alpha)):
            return []
        # Rounded down, so that the test does reject there.
        value = math.floor(100 * min(sharp.sensitivity_value, 1e6)) / 100
    except (DataError, UnavailableError):
        return []
    said = (
        f"If the question is whether the treatment affects anyone, see {name}: it rejects the "
        f"hypothesis of no effect in anyone up to gamma = {value:,.2f}. That is a weaker "
        "conclusion than an effect on average. Say which test was planned."
    )
    return [Note("sharp_null", said)]


def _sharp_test(average: AverageEstimand, settings: Settings) -> tuple[str, Estimand]:
    """The analysis with its default options."""
    study = average.data
    if average.is_bounded:
        tally = Tally(count_events(study, study.outcome == 1), study.source, "cohort")
        return "odds_ratio", odds_ratio.build(tally, settings)
    options = {"inner": 0, "trim": 3, "scale_quantile": 0.5}
    return "additive", additive.build(study, settings, statistic="huber", **options)
