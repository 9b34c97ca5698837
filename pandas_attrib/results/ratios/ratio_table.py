"""The table of crude and adjusted ratios that is usually a paper's table 2."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from pandas_attrib import options
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError, warn
from pandas_attrib.estimands.ratios.coefficients import Coefficients, Estimate
from pandas_attrib.inference.settings import Settings
from pandas_attrib.progress import reports_progress, tracked
from pandas_attrib.report import ShownAsSummary, export
from pandas_attrib.results.ratios.ratio_table_text import TableText, term_tests
from pandas_attrib.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_docs = shared_docs(
    own_alpha="""
        alpha : float, optional
            The intervals have coverage ``1 - alpha``. By default, the table's own.""",
    table="""
        >>> import statsmodels.api as sm
        >>> df = sm.datasets.fair.load_pandas().data
        >>> ratios = df.attrib.ratio_table("I(affairs > 0) ~ C(religious) + yrs_married | age")""",
)


class RatioTable(Stored, ShownAsSummary):
    """The odds or hazard ratios of all the terms in one regression, crude and adjusted.

    Get one from ``df.attrib.ratio_table``; the constructor is not public. It is immutable and can
    be pickled. A pickle holds each person's outcome and covariates.
    """

    def __init__(self, *, data: Any, alpha: float, method: str, ties: str) -> None:
        super().__init__(data=data, alpha=alpha, method=method, ties=ties)
        settings = Settings(gamma=1.0, alpha=alpha, method=method, alternative="two-sided")
        self._coefficients = Coefficients(data, settings, ties)
        self._alpha = alpha

    @classmethod
    def _of(cls, **inputs: Any) -> Self:
        """Fit the model, and give its warnings. Opening a stored table gives none."""
        if not inputs["data"].study.covariate_labels:
            raise DataError('The formula needs at least one term, as in "case ~ smoker | set".')
        table = cls(**inputs)
        cautions = table._coefficients.cautions()
        if not table._coefficients.shown:
            why = "No set has both people with the outcome and others to compare them with."
            if table._coefficients.regression.model.factors:
                why = " ".join(cautions)
            raise DataError(f"No ratio can be estimated. {why} Check the terms and the sets.")
        for caution in cautions:
            warn(caution)
        return table

    @property
    def table(self) -> pd.DataFrame:
        """A row for each coefficient that can be estimated, as ratios and not their logarithms.

        ``crude, crude_lower, crude_upper`` are from the term alone, on the same people.
        ``estimate, lower, upper, pvalue`` are adjusted for the other terms. ``sensitivity_value``
        is the hidden bias at which that interval reaches 1, and is NaN except for indicators.
        """
        coefficients = self._coefficients
        crude = self._ratios(coefficients.crude, self._alpha)
        crude.columns = pd.Index(["crude", "crude_lower", "crude_upper"])
        adjusted = self._ratios(coefficients.adjusted, self._alpha)
        gammas = [coefficients.sensitivity_value(row, self._alpha) for row in coefficients.shown]
        table = pd.concat([crude, adjusted], axis=1)
        return table.assign(pvalue=self.pvalues.to_numpy(), sensitivity_value=gammas)

    @property
    def params(self) -> pd.Series:
        """The adjusted ratios, and not their logarithms."""
        return self._ratios(self._coefficients.adjusted, self._alpha)["estimate"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value for each adjusted ratio being 1, without hidden bias."""
        return pd.Series(map(self._coefficients.pvalue, self._coefficients.shown), self._index)

    @property
    def terms(self) -> pd.DataFrame:
        """The likelihood-ratio test for leaving out each term: ``statistic, df, pvalue``."""
        return term_tests(self._coefficients)

    @_docs
    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The two-sided confidence intervals of the adjusted ratios.

        Parameters
        ----------
        $own_alpha

        Returns
        -------
        DataFrame
            The columns ``lower, upper``, with the rows of `params`.

        See Also
        --------
        table : The intervals with the estimates, and the crude ratios.

        Examples
        --------
        $table
        >>> ratios.conf_int(alpha=0.1).round(2)
                        lower  upper
        religious[2.0]   0.67   0.88
        religious[3.0]   0.46   0.61
        religious[4.0]   0.20   0.31
        yrs_married      1.12   1.16

        With 90% confidence, each year of marriage raises the odds of an affair by 12% to 16%.
        """
        return self._ratios(self._coefficients.adjusted, self._checked(alpha))[["lower", "upper"]]

    @_docs
    def describe(self, output: str | None = None) -> pd.DataFrame | str:
        """The table as a paper prints it, with reference levels and the numbers in each category.

        Parameters
        ----------
        output : {"latex", "html", "csv"}, optional
            Return escaped text in this format. The LaTeX needs the package ``booktabs``.

        Returns
        -------
        DataFrame or str
            Text cells: the counts of cases and controls, or of events and people; the crude and
            the adjusted ratio, each with its confidence interval; and the adjusted p-value.

        See Also
        --------
        table : The same as numbers.

        Examples
        --------
        $table
        >>> ratios.describe().iloc[[0, 3], [0, 1, 3]]
                       Cases (n = 2,053) Controls (n = 4,313)    Adjusted OR (95% CI)
        religious[1.0]       408 (19.9%)          613 (14.2%)           1 (reference)
        religious[4.0]        119 (5.8%)          537 (12.5%)  0.248 (0.193 to 0.320)

        The most religious women are 5.8% of those who had an affair, and 12.5% of the others.
        """
        return export(self._text(self._alpha).cells(), output)

    @_docs
    def summary(self, alpha: float | None = None) -> "Summary":
        """The study, the ratios and the tests of terms, with any warnings and the assumptions.

        Parameters
        ----------
        $own_alpha

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        See Also
        --------
        describe : The table of ratios alone.

        Examples
        --------
        $table
        >>> print(ratios.summary().tables[-1])
        Likelihood-ratio test of each term
                         chi-square      df      p-value
        religious            168.15       3       <0.001
        yrs_married          216.81       1       <0.001

        The four levels of religiousness differ, even allowing for the years of marriage.
        """
        return self._text(self._checked(alpha)).summary()

    @_docs
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the adjusted ratios, with the counts and the numbers beside it.

        Parameters
        ----------
        $ax

        Returns
        -------
        matplotlib.axes.Axes
            An open square marks a reference level, and an arrow an unbounded interval.

        See Also
        --------
        describe : The same as a table.

        Examples
        --------
        $table
        >>> ratios.plot().get_xlabel()
        'Adjusted odds ratio'
        """
        return self._text(self._alpha).plot(ax)

    def __repr__(self) -> str:
        source = self._coefficients.data.study.source
        return f"<RatioTable: {source.outcome} ~ {source.covariates}; see .summary()>"

    @property
    def _index(self) -> pd.Index:
        return pd.Index([self._coefficients.labels[row].name for row in self._coefficients.shown])

    @reports_progress("Table of ratios")
    def _ratios(self, find: Callable[[int, float], Estimate], alpha: float) -> pd.DataFrame:
        rows = tracked(self._coefficients.shown, "coefficients")
        return pd.DataFrame([find(row, alpha) for row in rows], self._index)

    @reports_progress("Table of ratios")
    def _text(self, alpha: float) -> TableText:
        return TableText(self._coefficients, alpha)

    def _checked(self, alpha: float | None) -> float:
        return self._alpha if alpha is None else options.proportion("alpha", alpha)
