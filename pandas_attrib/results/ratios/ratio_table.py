"""The table of crude and adjusted ratios that is usually a paper's table 2."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pandas_attrib import options
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError, warn
from pandas_attrib.estimands.ratios.coefficients import Coefficients, Estimate
from pandas_attrib.estimands.ratios.dose_response import DoseResponse
from pandas_attrib.inference.settings import Settings
from pandas_attrib.progress import reports_progress, tracked
from pandas_attrib.report import ShownAsSummary
from pandas_attrib.results.ratios.ratio_table_curve import curve_frame, plot_curve
from pandas_attrib.results.ratios.ratio_table_text import TableText, held_at, term_tests
from pandas_attrib.stored import Stored
from pandas_attrib.study.names import Names, Rename

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_docs = shared_docs(
    own_alpha="""
        alpha : float, optional
            The intervals have coverage ``1 - alpha``. By default, the table's own.""",
    curve_column="""
        column : column name
            A column of numbers or dates that the formula uses, in any terms of that column alone:
            ``bs(bmi, df=4)``, ``np.log(bmi)``, ``bmi + I(bmi**2)``, or your own function of it.""",
    curve_reference="""
        reference : number or date, optional
            The value whose ratio is 1. By default, the median of the people analysed.""",
    spline="""
        >>> import statsmodels.api as sm
        >>> df = sm.datasets.fair.load_pandas().data
        >>> ratios = df.attrib.ratio_table("I(affairs > 0) ~ cr(yrs_married, df=4) | age")""",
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

    def __init__(
        self, *, data: Any, alpha: float, method: str, ties: str, n_reported: int | None = None
    ) -> None:
        super().__init__(data=data, alpha=alpha, method=method, ties=ties, n_reported=n_reported)
        settings = Settings(gamma=1.0, alpha=alpha, method=method, alternative="two-sided")
        self._coefficients = Coefficients(data, settings, ties, n_reported)
        self._alpha = alpha

    @classmethod
    def _of(cls, **inputs: Any) -> Self:
        """Fit the model, and give its warnings. Opening a stored table gives none."""
        if not inputs["data"].study.covariate_labels or inputs.get("n_reported") == 0:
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
    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the logarithms of the adjusted ratios.

        Returns
        -------
        DataFrame
            The inverse of the observed information, with a row and a column for each of `params`.
            Those of a ratio of 0 or infinity are NaN.

        See Also
        --------
        curve : Ratios and intervals that combine the coefficients of one column.

        Examples
        --------
        $table
        >>> round(float(ratios.cov_params().loc["yrs_married", "yrs_married"]) ** 0.5, 4)
        0.0093

        That is the standard error of the log odds ratio for a year of marriage.
        """
        coefficients = self._coefficients
        is_finite = ~coefficients.is_infinite
        covariance = np.where(np.outer(is_finite, is_finite), coefficients.covariance, np.nan)
        shown = np.ix_(coefficients.shown, coefficients.shown)
        return pd.DataFrame(covariance[shown], self._index, self._index)

    @_docs
    def to_frame(self) -> pd.DataFrame:
        """The table as tidy rows, for ``groupby(...).apply`` and ``pandas.concat``.

        Returns
        -------
        DataFrame
            A row for each of `params`: ``outcome, term, coefficient``; a category's ``level`` and
            ``reference``; ``at``, where the ratio holds if its term is in an interaction;
            ``nobs, n_sets, alpha``; and the columns of `table`.

        See Also
        --------
        table : The numbers alone.

        Examples
        --------
        $table
        >>> ratios.to_frame()[["term", "level", "reference", "estimate"]].round(2).head(2)
                term level reference  estimate
        0  religious   2.0       1.0      0.77
        1  religious   3.0       1.0      0.53

        Each level of religiousness is compared with the lowest.
        """
        coefficients = self._coefficients
        study = coefficients.data.study
        labels = [coefficients.labels[row] for row in coefficients.shown]
        about = {
            "outcome": study.source.describe_outcome(),
            "term": [":".join(label.term) for label in labels],
            "coefficient": self._index,
            "level": [None if x.reference is None else x.parts[0].level for x in labels],
            "reference": [label.reference for label in labels],
            "at": [held_at(coefficients, label.term, Names()) or None for label in labels],
            "nobs": coefficients.nobs,
            "n_sets": study.n_sets,
            "alpha": self._alpha,
        }
        return pd.DataFrame(about).join(self.table.reset_index(drop=True))

    @_docs
    def curve(self, column: Hashable, at: Any = None, reference: Any = None) -> pd.DataFrame:
        """The dose-response curve: the adjusted ratio at each value of a column, against one.

        Parameters
        ----------
        $curve_column
        at : number, date or sequence of them, optional
            By default, the reference and up to 101 of the column's values, from lowest to highest.
        $curve_reference

        Returns
        -------
        DataFrame
            ``estimate, lower, upper``, indexed by the values. The confidence intervals are Wald's,
            whatever the table's method, and each is for its own value, not for the whole curve.

        Raises
        ------
        DataError
            If the column is in an interaction, is categorical or was matched on exactly, if a
            value is outside the data, or if the table was stored by release 0.3.0.

        See Also
        --------
        plot_curve : The same as a figure.

        Notes
        -----
        If :math:`d` is the difference between the terms' columns at a value and at the reference,
        the log ratio is :math:`d'b`, with variance :math:`d'Vd`, where :math:`V` is `cov_params`.

        A table holds numbers and no code. The curve is exact at each value in the data, and on a
        grid of 300 to 3,000 round numbers. There is no grid for a function that learns from the
        data, as ``x - x.mean()`` does, unless it is one of patsy's stateful transforms, such as
        ``bs``, ``cr`` and ``center``. Other values are interpolated through five neighbours, and
        refused if using four changes the ratio by over 0.1%. That check would miss a spike or a
        cycle that lies wholly between two neighbours.

        Examples
        --------
        $spline
        >>> ratios.curve("yrs_married", at=[2.5, 9, 16.5], reference=2.5).round(2)
                     estimate  lower  upper
        yrs_married
        2.5              1.00   1.00   1.00
        9.0              3.96   3.27   4.78
        16.5             6.61   4.97   8.79

        Among women of one age, nine years of marriage go with four times the odds of an affair
        that two and a half years do.
        """
        curve = DoseResponse(self._coefficients, str(column))
        return curve_frame(curve, at, reference, self._alpha)

    @_docs
    def plot_curve(
        self,
        column: Hashable,
        reference: Any = None,
        ax: "Axes | None" = None,
        *,
        rename: Rename = None,
    ) -> "Axes":
        """Draw a dose-response curve with its confidence band, over a histogram of the column.

        Parameters
        ----------
        $curve_column
        $curve_reference
        $ax
        $rename

        Returns
        -------
        matplotlib.axes.Axes
            A dot marks the reference. The plot runs from the 1st percentile to the 99th, or to the
            reference if that is beyond them. `curve` has the whole range.

        See Also
        --------
        curve : The numbers, how they are found, and what is refused.

        Examples
        --------
        $spline
        >>> ratios.plot_curve("yrs_married", rename={"yrs_married": "Years married"}).get_xlabel()
        'Years married'
        """
        curve = DoseResponse(self._coefficients, str(column))
        ratio = f"Adjusted {self._coefficients.regression.ratio} ratio"
        return plot_curve(curve, reference, self._alpha, ratio, Names(rename)(curve.column), ax)

    @_docs
    def describe(self, output: str | None = None, *, rename: Rename = None) -> pd.DataFrame | str:
        """The table as a paper prints it, with reference levels and the numbers in each category.

        Parameters
        ----------
        output : {"latex", "html", "csv"}, optional
            Return escaped text in this format. The LaTeX needs the package ``booktabs``.
        $rename

        Returns
        -------
        DataFrame or str
            Text cells: the counts of cases and controls, or of events and people; the crude and
            the adjusted ratio, each with its confidence interval; and the adjusted p-value. A
            spline has one row, with its likelihood-ratio test. A footnote names any ``covariates``:
            it ends the text, and is the frame's ``attrs["footnote"]``.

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
        return self._text(self._alpha, rename).describe(output)

    @_docs
    def summary(self, alpha: float | None = None, *, rename: Rename = None) -> "Summary":
        """The study, the ratios and the tests of terms, with any warnings and the assumptions.

        Parameters
        ----------
        $own_alpha
        $rename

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
        return self._text(self._checked(alpha), rename).summary()

    @_docs
    def plot(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """Draw a forest plot of the adjusted ratios, with the counts and the numbers beside it.

        Parameters
        ----------
        $ax
        $rename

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
        return self._text(self._alpha, rename).plot(ax)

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
    def _text(self, alpha: float, rename: Rename) -> TableText:
        return TableText(self._coefficients, alpha, Names(rename))

    def _checked(self, alpha: float | None) -> float:
        return self._alpha if alpha is None else options.proportion("alpha", alpha)
