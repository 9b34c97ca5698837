"""Does binge drinking raise blood pressure, against either version of not bingeing?

Usage: python binge_drinking.py binge_unmatched.csv

The data are NHANES 2017-2020, as `binge` in the R package iTOS. `group` is B for binge drinkers,
N for people who never binged and P for those who did in the past.
"""

import sys

import pandas as pd

import pandas_attrib  # noqa: F401

df = pd.read_csv(sys.argv[1])
df["binge"] = df["group"] == "B"
model = "binge ~ age + female + education + bmi + waisthip + vigor + smokenow + bpRX"

for name, groups in {"set_all": "BNP", "set_never": "BN", "set_past": "BP"}.items():
    people = df[df["group"].isin(list(groups))]
    df[name] = people.attrib.match(model, kind="full", distance="propensity")

print(df.attrib.balance(model, sets="set_all").summary())
result = df.attrib.versions("systolic ~ binge | set_all", version_sets=["set_never", "set_past"])
print(result.conf_int())
