"""What ``df.attrib.balance`` returns."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from pandas_attrib.matching.plots import THRESHOLD, love_plot
from pandas_attrib.report import Report, Table
from pandas_attrib.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BalanceResult(Stored):
    """Covariate balance before and after matching, from ``df.attrib.balance``.

    After matching, each treated person has weight 1, and the controls of a set together weigh as
    much as its treated people. A standardised difference is the treated mean less the control
    mean, over the root of the average of the two groups' variances before matching.

    Examples
    --------
    >>> import pandas as pd
    >>> import pandas_attrib
    >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [50, 60, 51, 58, 20]})
    >>> df["set"] = df.attrib.match("z ~ age", distance="mahalanobis")
    >>> df.attrib.balance("z ~ age | set").table.filter(like="std_diff").round(2)
               std_diff_before  std_diff_after
    covariate
    age                   0.79            0.03
    """

    @property
    def table(self) -> pd.DataFrame:
        """A row per covariate, or per category of one.

        The columns are ``treated_before`` and ``control_before`` (means), ``std_diff_before``,
        ``var_ratio_before`` (treated over control; NaN for a two-valued covariate), and the same
        four with ``_after``.
        """
        index = pd.Index(self._inputs["covariates"], name="covariate")
        return pd.DataFrame(self._inputs["columns"], index=index, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """The same as `table`, for ``groupby(...).apply`` and ``concat``."""
        return self.table

    def summary(self) -> Summary:
        """Who was matched and how well, as text, HTML, LaTeX or CSV."""
        table = self.table
        tables = [Table(self._facts())]
        header = ["Covariate", "Treated", "Control", "Std. diff.", "Var. ratio"]
        for stage in ("before", "after"):
            rows = [
                [name, *_means(treated, control), _fixed(difference, 3), _fixed(ratio, 2)]
                for name, treated, control, difference, ratio in table.filter(
                    like=stage
                ).itertuples()
            ]
            tables.append(Table(rows, header, f"{stage.title()} matching"))
        method = (
            "After matching, a set's controls are weighted to count as much as its treated. "
            "Differences are in pooled standard deviations before matching. Balance says nothing "
            "about covariates that were not measured."
        )
        return Report("Covariate balance", tables, [_finding(table), method])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The Love plot: standardised differences before and after matching.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return love_plot(self.table, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _facts(self) -> list[tuple[str, str]]:
        inputs = self._inputs
        (treated, controls), (all_treated, all_controls) = inputs["matched"], inputs["everyone"]
        value = "" if inputs["treated_value"] is None else f" = {inputs['treated_value']}"
        worth = f"effective number {inputs['effective_controls']:,.1f}"
        facts = [
            ("Treatment", inputs["treatment"] + value),
            ("Sets", f"{inputs['n_sets']:,} in {inputs['sets']}"),
            ("Treated matched", f"{treated:,} of {all_treated:,}"),
            ("Controls matched", f"{controls:,} of {all_controls:,} ({worth})"),
        ]
        if count := inputs["in_one_sided_sets"]:
            facts.append(("Counted as unmatched", f"{count:,} (set lacks treated or controls)"))
        if count := inputs["missing_treatment"]:
            facts.append(("Rows left out", f"{count:,} (missing treatment)"))
        return facts


def _finding(table: pd.DataFrame) -> str:
    before, after = table["std_diff_before"].abs(), table["std_diff_after"].abs()
    if after.isna().any():
        return "Standardised differences need at least two treated people and two controls."
    return (
        f"The largest absolute standardised difference is {before.max():.3f} ({before.idxmax()}) "
        f"before matching and {after.max():.3f} ({after.idxmax()}) after. Of {len(after)} "
        f"differences, the number above {THRESHOLD} goes from {(before > THRESHOLD).sum()} to "
        f"{(after > THRESHOLD).sum()}."
    )


def _means(treated: float, control: float) -> list[str]:
    """Both to the same decimal place, with about four digits."""
    size = max(abs(treated), abs(control))
    if 0 < size < 0.01:
        return [f"{treated:.2e}", f"{control:.2e}"]
    decimals = max(0, 3 - int(np.log10(max(size, 1))))
    return [_fixed(treated, decimals), _fixed(control, decimals)]


def _fixed(value: float, decimals: int) -> str:
    return "" if np.isnan(value) else f"{value:z,.{decimals}f}"
