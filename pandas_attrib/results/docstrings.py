"""Docstring text that the methods of results share, beside that of the whole package."""

from pandas_attrib.docstrings import shared_docs

result_docs = shared_docs(
    own_alpha="""
        alpha : float, optional
            The significance level; confidence intervals have coverage ``1 - alpha``. By default,
            the result's own.""",
    own_gamma="""
        gamma : float, optional
            The hidden bias to allow for, at least 1. By default, the result's own.""",
    gammas="""
        gammas : float or list of float, optional
            The amounts of hidden bias to allow for, each at least 1. By default, round numbers
            from 1 to a little past the sensitivity value.""",
    returns_axes="""
        matplotlib.axes.Axes
            The Axes drawn on. ``ax.figure.savefig("figure.pdf")`` saves the plot.""",
    returns_summary="""
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``. Edits
            to its ``tables`` and ``extra_txt`` show in every format.""",
    births="""
        In 207 matched pairs, labour was induced in 35 women who planned a hospital birth, and in 7
        who planned a home birth.

        >>> from pandas_attrib import datasets
        >>> result = datasets.load("home_birth").attrib.effect("induced ~ hospital | pair")""",
    two_versions="""
        In these simulated pairs the treatment adds 1, and the controls are of two kinds.

        >>> import numpy as np, pandas as pd, pandas_attrib
        >>> df = pd.DataFrame({"pair": np.arange(200) // 2, "z": np.arange(200) % 2})
        >>> df["kind"] = ["a", None, "b", None] * 50
        >>> df["y"] = np.random.default_rng(0).normal(df["z"])
        >>> result = df.attrib.versions("y ~ z | pair", version="kind", statistic="signed-rank")""",
    two_subgroups="""
        Among matched pairs in which just one person had the event, that was the treated person in
        40 of 50 younger pairs and in 28 of 50 older ones.

        >>> from pandas_attrib import MatchedSets, compare, odds_ratio
        >>> younger = odds_ratio(MatchedSets.from_pairs(both=5, first=40, second=10, neither=145))
        >>> older = odds_ratio(MatchedSets.from_pairs(both=9, first=28, second=22, neither=91))
        >>> family = compare({"younger": younger, "older": older})""",
)
