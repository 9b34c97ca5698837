"""McNemar's statistic when only the average bias is bounded (Hasegawa and Small 2017).

Each discordant pair has its own probability that the person with the event is the treated one.
Among independent trials with a given mean probability, the binomial distribution has the largest
upper tail, provided that the statistic is at least 1 above its expectation (Hoeffding 1956, Annals
of Mathematical Statistics 27). Nearer than that the theorem does not apply, and the p-value is 1.
"""

from dataclasses import dataclass

from pandas_attrib.nulls.bernoulli_sums import binomial_tail
from pandas_attrib.nulls.methods import GREATER, Method, Null, Support, Tail
from pandas_attrib.nulls.normal import Moments


@dataclass(frozen=True)
class AverageBinomial(Null):
    """`successes` in `trials` discordant pairs, whose mean probability has the given `odds`."""

    statistic: int
    successes: int
    trials: int
    odds: float
    side = GREATER

    def moments(self) -> Moments:
        failure = 1 / (1 + self.odds)
        # successes - trials * p, counted in failures so that it stays accurate for p near 1.
        excess = self.trials * failure - (self.trials - self.successes)
        return Moments.of_excess(self.statistic, excess, self.trials * failure * (1 - failure))

    def supports(self, method: Method) -> Support:
        return Support.BY_DEFAULT if method is Method.EXACT else super().supports(method)

    def exact_tail(self) -> Tail:
        # Hoeffding's condition, that the excess is at least 1, with a margin for rounding.
        is_past = self.moments().excess > 1 - 1e-9
        pvalue = binomial_tail(self.successes, self.trials, self.odds) if is_past else 1.0
        return Tail(pvalue, Method.EXACT)

    def normal_tail(self) -> Tail:
        return super().normal_tail() if self.moments().excess > 0 else Tail(1.0, Method.NORMAL)
