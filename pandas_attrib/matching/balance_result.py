"""What ``df.attrib.balance`` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from pandas_attrib.errors import UnavailableError
from pandas_attrib.matching.differences import BALANCED, LOGIT
from pandas_attrib.matching.plots import love_plot, overlap_plot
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
        four with ``_after`` if sets were named.
        """
        index = pd.Index(self._inputs["covariates"], name="covariate")
        return pd.DataFrame(self._inputs["columns"], index=index, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """The same as `table`, for ``groupby(...).apply`` and ``concat``."""
        return self.table

    def describe(self) -> pd.DataFrame:
        """A paper's table 1, as text: ``mean (SD)``, or ``count (percent)`` for an indicator.

        The first row has the group sizes. Where the controls' weights differ, as in a full match,
        their column says so, and its counts are weighted to add up to their number.
        """
        inputs, table = self._inputs, self.table
        deviations = self._stored("deviations", "table 1")
        columns = {}
        for stage in self._stages:
            title = f"{stage.title()} matching"
            sizes = inputs["everyone" if stage == "before" else "matched"]
            for group, size in zip(("treated", "control"), sizes, strict=True):
                name = f"{group}_{stage}"
                weighted = name == "control_after" and inputs["effective_controls"] < size - 1e-6
                cells = [
                    f"{mean * size:,.{int(weighted)}f} ({mean:.1%})"
                    if is_indicator
                    else _mean_and_sd(mean, sd, pooled)
                    for mean, sd, pooled, is_indicator in zip(
                        table[name],
                        deviations[f"sd_{name}"],
                        deviations["sd_pooled"],
                        inputs["is_indicator"],
                        strict=True,
                    )
                ]
                heading = "Control, weighted" if weighted else group.title()
                columns[title, heading] = [f"{size:,}", *cells]
            columns[title, "Std. diff."] = ["", *(_fixed(x, 3) for x in table[f"std_diff_{stage}"])]
        labels = [
            f"{x} (mean filled in)" if f"{x} (missing)" in table.index else x for x in table.index
        ]
        return pd.DataFrame(columns, index=["n", *labels])

    def summary(self) -> Summary:
        """Who was matched and how well, as text, HTML, LaTeX or CSV."""
        table, score = self.table, self._inputs.get("propensity", {})
        shown = table
        if "columns" in score:
            shown = pd.concat([table, pd.DataFrame(score["columns"], index=[LOGIT])[table.columns]])
        tables = [Table(self._facts())]
        header = ["Covariate", "Treated", "Control", "Std. diff.", "Var. ratio"]
        for stage in self._stages:
            figures = shown.filter(like=stage).itertuples()
            rows = [
                [name, *_means(treated, control), _fixed(difference, 3), _fixed(ratio, 2)]
                for name, treated, control, difference, ratio in figures
            ]
            tables.append(Table(rows, header, f"{stage.title()} matching"))
        method = (
            "Differences are in pooled standard deviations before matching. Balance says nothing "
            "about covariates that were not measured."
        )
        if "after" in self._stages:
            weights = (
                "After matching, a set's controls are weighted to count as much as its treated."
            )
            method = f"{weights} {method}"
        return Report("Covariate balance", tables, [_finding(table), *_score_notes(score), method])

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

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """Histograms of the fitted propensity score in each group, before and after matching.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        score = self._stored("propensity", "the overlap plot")
        if "failure" in score:
            raise UnavailableError(f"There is no propensity score to plot. {score['failure']}")
        return overlap_plot(score["edges"], score["shares"], ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _stages(self) -> tuple[str, ...]:
        return ("before", "after") if "sets" in self._inputs else ("before",)

    def _stored(self, key: str, purpose: str) -> Any:
        if key not in self._inputs:
            raise UnavailableError(
                f"This result was stored by pandas-attrib 0.1.0, which did not keep what {purpose} "
                "needs. Run df.attrib.balance on the data again."
            )
        return self._inputs[key]

    def _facts(self) -> list[tuple[str, str]]:
        inputs = self._inputs
        all_treated, all_controls = inputs["everyone"]
        value = "" if inputs["treated_value"] is None else f" = {inputs['treated_value']}"
        facts = [("Treatment", inputs["treatment"] + value)]
        if "sets" in inputs:
            treated, controls = inputs["matched"]
            worth = f"effective number {inputs['effective_controls']:,.1f}"
            facts += [
                ("Sets", f"{inputs['n_sets']:,} in {inputs['sets']}"),
                ("Treated matched", f"{treated:,} of {all_treated:,}"),
                ("Controls matched", f"{controls:,} of {all_controls:,} ({worth})"),
            ]
        else:
            facts += [("Treated", f"{all_treated:,}"), ("Controls", f"{all_controls:,}")]
        if count := inputs.get("in_one_sided_sets"):
            facts.append(("Counted as unmatched", f"{count:,} (set lacks treated or controls)"))
        if count := inputs["missing_treatment"]:
            facts.append(("Rows left out", f"{count:,} (missing treatment)"))
        return facts


def _finding(table: pd.DataFrame) -> str:
    before = table["std_diff_before"].abs()
    after = table.get("std_diff_after", before).abs()
    if after.isna().any():
        return "Standardised differences need at least two treated people and two controls."
    largest = (
        f"The largest absolute standardised difference is {before.max():.3f} ({before.idxmax()})"
    )
    above = f"Of {len(after)} differences, the number above {BALANCED}"
    if "std_diff_after" not in table:
        return f"{largest}. {above} is {(before > BALANCED).sum()}."
    return (
        f"{largest} before matching and {after.max():.3f} ({after.idxmax()}) after. {above} goes "
        f"from {(before > BALANCED).sum()} to {(after > BALANCED).sum()}."
    )


def _score_notes(score: dict[str, Any]) -> list[str]:
    if "columns" not in score:
        return [f"No {LOGIT} is shown. {score['failure']}"] if score else []
    note = f"The {LOGIT} is fitted to the covariates, and is not counted among them."
    if count := score["separated"]:
        note += f" It leaves out {count:,} of the rows, whose covariates occur in one group only."
    return [note]


def _mean_and_sd(mean: float, sd: float, pooled: float) -> str:
    """To one decimal, or to as many as show two digits of the pooled standard deviation."""
    decimals = max(1, 1 - int(np.floor(np.log10(pooled)))) if pooled > 0 else 1
    return _fixed(mean, decimals) + ("" if np.isnan(sd) else f" ({_fixed(sd, decimals)})")


def _means(treated: float, control: float) -> list[str]:
    """Both to the same decimal place, with about four digits."""
    size = max(abs(treated), abs(control))
    if not np.isfinite(treated + control):
        return [_fixed(treated, 3), _fixed(control, 3)]
    if 0 < size < 0.01:
        return [f"{treated:.2e}", f"{control:.2e}"]
    decimals = max(0, 3 - int(np.log10(max(size, 1))))
    return [_fixed(treated, decimals), _fixed(control, decimals)]


def _fixed(value: float, decimals: int) -> str:
    return "" if np.isnan(value) else f"{value:z,.{decimals}f}"
