"""One study from the raw frame to a paper: religion and extramarital affairs (Fair 1978).

It prints table 1 and the paragraph of results, and saves the figure as affairs.png.
"""

import statsmodels.api as sm
from matplotlib import pyplot

import pandas_attrib  # noqa: F401

df = sm.datasets.fair.load_pandas().data
df = df.assign(secular=df["religious"] == 1, affair=df["affairs"] > 0)

model = "secular ~ age + yrs_married + children + educ + C(occupation)"
df["set"] = df.attrib.match(model, controls=2, max_std_diff=0.1)
balance = df.attrib.balance(model, sets="set")
print(balance.describe().to_string(), end="\n\n")

formula = "affair ~ secular | set"
ratio = df.attrib.odds_ratio(formula)
risk = df.attrib.average_effect(formula)
count = df.attrib.effect(formula)
print(
    f"We matched each of {ratio.n_sets:,} women who were not religious to two who were. No "
    f"covariate then differed by more than {balance.table['std_diff_after'].abs().max():.3f} "
    f"standard deviations. The conditional odds ratio of an affair was {ratio.estimate:.1f} (95% "
    f"interval {ratio.lower:.1f} to {ratio.upper:.1f}), and the risk difference "
    f"{100 * risk.estimate:.0f} percentage points ({100 * risk.lower:.0f} to "
    f"{100 * risk.upper:.0f}). If there is no hidden bias, and being secular never prevents an "
    f"affair, at least {count.lower} of the secular women's affairs are attributable to it (95%, "
    f"one-sided). The odds ratio's interval reaches 1 under a hidden bias of gamma = "
    f"{ratio.sensitivity_value():.1f}."
)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
balance.plot(left)
count.plot_sensitivity(right)
right.set_ylabel("Affairs attributable")
figure.savefig("affairs.png", dpi=90)
