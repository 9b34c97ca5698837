"""The accessor methods that draw matched sets from a register's dates."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.sampling.case_crossover import case_crossover
from pandas_attrib.sampling.register import Request
from pandas_attrib.sampling.risk_set_designs import matched_cohort, nested_case_control

_documented = shared_docs(
    follow_up="""
        formula : str
            ``"Surv(entry, exit, status)"``, or ``"Surv(time, status)"`` if everyone is at risk
            from 0. The frame has a row per person. Its times are all numbers, all durations or
            all dates, and a time of day counts.""",
    alike="""
        exact : column name or list of column names, optional
            Columns to match exactly. Here and in `within`, a missing value is refused.
        within : mapping, optional
            The largest difference between a control and the first person of the set, in a
            column's own units, as in ``{"age": 5}``. Dates take a Timedelta.
        prior : column name or list of column names, optional
            The times of other events, such as a first stroke, missing if there was none. A set
            agrees on whether each had happened by its index time, that time included.""",
    status="""
        event : scalar, optional
            The status that means the event. It is needed unless the coding is plain, as with 0
            and 1 or False and True.
        competing : scalar or list, optional
            The status or statuses that rule the event out, such as death before relapse.""",
    rng="""
        rng : int, numpy.random.Generator or None, default 0
            The seed. The default gives the same sets from the same frame on every run.""",
    refusals="""
        DataError
            If an exit is before its entry, the times are of different kinds, the index repeats a
            label, no set can be formed, or the result would not fit in memory.""",
)


class SamplingMethods(FrameMethods):
    @_documented
    def nested_case_control(
        self,
        formula: str,
        *,
        controls: int = 4,
        exact: Names = None,
        within: Mapping[Any, float | timedelta] | None = None,
        prior: Names = None,
        event: Any = None,
        competing: Any = None,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """A nested case-control study: each case, with controls drawn from those at risk then.

        Parameters
        ----------
        $follow_up
        controls : int, default 4
            The number of controls for each case. A set has fewer only if nobody else is eligible.
        $alike
        $status
        $rng

        Returns
        -------
        pandas.DataFrame
            A row per person per set: ``set``, ``person`` (the row's label in the frame),
            ``index_time`` (that of the case's event), ``case`` (1 or 0), and the frame's columns.
            One of those that has a new column's name is kept as ``<name>_original``.

        Raises
        ------
        $refusals

        Warns
        -----
        DataWarning
            With the number of cases without a control, of short sets, and of people left out for
            a missing time or status, or no time at risk.

        See Also
        --------
        odds_ratio, ratio_table : Analyse the sets, as ``"case ~ exposed | set"``.
        matched_cohort : Sets around those who start a treatment.

        Notes
        -----
        Someone is at risk at time t if ``entry < t <= exit``. Controls are drawn uniformly from
        the others at risk, later and tied cases included, and afresh for each case. So people
        recur, and the conditional odds ratio estimates the hazard ratio, whether or not the event
        is rare (Thomas 1977; Borgan et al. 1995). With competing events it is cause-specific.

        Measure exposure as it stood before ``index_time``, as in
        ``sets["started"] < sets["index_time"]``. A column such as "ever treated" looks past that
        time for the controls alone, and makes a useless treatment seem protective.

        References
        ----------
        Borgan, O., Goldstein, L. and Langholz, B. (1995). Methods for the analysis of sampled
        cohort data in the Cox proportional hazards model. Annals of Statistics 23, 1749-1778.

        Thomas, D. C. (1977). Addendum to Liddell, McDonald and Thomas, Methods of cohort analysis.
        Journal of the Royal Statistical Society A 140, 483-485.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"entry": [0, 0, 4], "exit": [3, 6, 9], "died": [1, 1, 0]})
        >>> df.attrib.nested_case_control("Surv(entry, exit, died)", controls=1)
           set  person  index_time  case  entry  exit  died
        0    1       0           3     1      0     3     1
        1    1       1           3     0      0     6     1
        2    2       1           6     1      0     6     1
        3    2       2           6     0      4     9     0

        Person 1 is a control at time 3, before person 2 has entered, and a case at time 6.
        """
        request = Request(formula, event, competing, exact, within, prior, caller())
        return nested_case_control(self._frame, request, controls, rng)

    @_documented
    def matched_cohort(
        self,
        formula: str,
        *,
        start: Hashable,
        controls: int = 1,
        exact: Names = None,
        within: Mapping[Any, float | timedelta] | None = None,
        prior: Names = None,
        crossover: str = "censor",
        event: Any = None,
        competing: Any = None,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """A matched cohort: each person who starts treatment, with controls who had not yet.

        Parameters
        ----------
        $follow_up
        start : column name
            The time at which treatment started, missing if it never did.
        controls : int, default 1
            The number of controls for each starter. A set has fewer only if nobody is left.
        $alike
        crossover : {"censor", "ignore"}, default "censor"
            What happens when a control starts treatment. "censor" ends the follow-up of the whole
            set, and that person may lead a new one: it compares treatment with none. "ignore"
            follows everyone on, and that person leads no set: it compares starting now with not
            yet starting.
        $status
        $rng

        Returns
        -------
        pandas.DataFrame
            A row per person per set: ``set``, ``person`` (the row's label in the frame),
            ``index_time`` (when the set's treated person started), ``treated`` (1 or 0), ``time``
            (from the index time, in days for dates and durations), ``status`` (0 if censored, 1
            for the event, 2 for a competing one), and the frame's columns. One of those that has a
            new column's name is kept as ``<name>_original``.

        Raises
        ------
        $refusals

        Warns
        -----
        DataWarning
            With the number of starters without a control, of short sets, of starts at or after
            the exit, and of people left out for being already treated at entry, a missing time or
            status, or no time at risk.

        See Also
        --------
        hazard_ratio : Analyse the sets, as ``"Surv(time, status) ~ treated | set"``.
        match : For a treatment that is fixed when follow-up begins.

        Notes
        -----
        This is risk-set matching (Li et al. 2001). A start at time s counts if
        ``entry <= s < exit``. The same must hold for a control, who must not have started by s.
        Starts are taken in order of time, ties at random. Controls are drawn uniformly, without
        regard to their future, and nobody is a control twice. An event comes before a start at the
        same time.

        Analyse the new ``time`` and ``status``: the frame's own exit and status ignore crossover.
        Match and adjust only on what was known at the index time. Censoring at crossover assumes
        that, within a set, those who start are at no higher or lower risk than those who wait.
        A hidden trait that breaks this acts both on who starts and on who is censored, so its bias
        can exceed its gamma: check the sensitivity value with ``crossover="ignore"`` too. If the
        sets at high risk are censored first, risks and rates are too low, more so for the controls.
        That raises a marginal hazard ratio, rate ratio or risk ratio, but not the hazard ratio
        within sets. A summary says so if a tenth of the sets or more were censored.

        References
        ----------
        Li, Y. P., Propert, K. J. and Rosenbaum, P. R. (2001). Balanced risk set matching. Journal
        of the American Statistical Association 96, 870-882.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame(
        ...     {"entry": [0, 0, 3], "exit": [8, 7, 9], "died": [1, 1, 0], "drug": [2, 5, None]}
        ... )
        >>> df.attrib.matched_cohort("Surv(entry, exit, died)", start="drug").iloc[:, :6]
           set  person  index_time  treated  time  status
        0    1       0         2.0        1   3.0       0
        1    1       1         2.0        0   3.0       0
        2    2       1         5.0        1   2.0       1
        3    2       2         5.0        0   4.0       0

        Person 1 is a control from time 2, and starts at 5. That ends the first set, and begins the
        second.
        """
        request = Request(formula, event, competing, exact, within, prior, caller(), start)
        return matched_cohort(self._frame, request, controls, crossover, rng)

    def case_crossover(self, date: Hashable, *, freq: Hashable = None) -> pd.DataFrame:
        """A case-crossover study: each event's day, with the same weekdays of that month.

        Parameters
        ----------
        date : column name
            The date of each row's event. A time of day is dropped, by the column's own clock.
        freq : column name, optional
            The number of events that each row stands for, as in a series of daily counts. Each
            event gets its own set, so the analysis takes no ``freq=``.

        Returns
        -------
        pandas.DataFrame
            Four or five rows per event: ``set``, ``person`` (the row's label in the frame),
            ``index_time`` (the day), ``case`` (1 on the event's day), and the frame's columns. One
            of those that has a new column's name is kept as ``<name>_original``. They are the same
            throughout a set, so look up each day's exposure by ``index_time``.

        Raises
        ------
        DataError
            If `date` does not hold dates, the index repeats a label, or the result would not fit
            in memory.

        Warns
        -----
        DataWarning
            If dates are missing. With `freq`, also if control days have no count, or the daily
            totals are overdispersed.

        See Also
        --------
        odds_ratio, ratio_table : Analyse the sets, as ``"case ~ exposure | set"``.

        Notes
        -----
        This is the time-stratified design (Janes et al. 2005). It controls for the weekday, the
        month and whatever is fixed in a person. It uses days after the event, so the event must
        not change the exposure: it suits the weather, and not a person's own prescriptions. Events
        must have been recorded on every day of the months used.

        With daily counts, the estimate is that of a Poisson model with a term for each weekday of
        each month, and likewise assumes that events are independent. The dispersion is Pearson's
        chi-square about those strata's means, over its degrees of freedom. An interval may be too
        narrow by its square root.

        References
        ----------
        Janes, H., Sheppard, L. and Lumley, T. (2005). Case-crossover analyses of air pollution
        exposure data: referent selection strategies and their implications for bias. Epidemiology
        16, 717-726.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"admitted": pd.to_datetime(["2021-07-14"])})
        >>> df.attrib.case_crossover("admitted")
           set  person index_time  case   admitted
        0    1       0 2021-07-07     0 2021-07-14
        1    1       0 2021-07-14     1 2021-07-14
        2    1       0 2021-07-21     0 2021-07-14
        3    1       0 2021-07-28     0 2021-07-14

        The day of admission is compared with the other Wednesdays of July 2021.
        """
        return case_crossover(self._frame, date, freq)
