"""How many inductions of labour were caused by planning to give birth in hospital?"""

from pandas_attrib import datasets

df = datasets.load("home_birth")
print("207 matched pairs of women in Zurich: one planned a hospital birth, the other a home birth.")
print(f"Source: {df.attrs['source']}.", end="\n\n")
print(df.head(4), end="\n\n")

result = df.attrib.effect("induced ~ hospital | pair")
print(result.summary())
