"""Published studies, as frames with a row per person."""

import numpy as np
import pandas as pd

from pandas_attrib.datasets import tables
from pandas_attrib.options import one_of

__all__ = ["load", "names"]

# The four cells of a 2x2 table, in the order in which `tables` gives their counts.
_CELLS = np.array([[1, 1], [1, 0], [0, 1], [0, 0]], dtype=np.int64)


def names() -> list[str]:
    """List the published studies that come with the package.

    Returns
    -------
    list of str
        The names that `load` accepts.

    See Also
    --------
    load : Loads a study, and describes each.

    Examples
    --------
    >>> from pandas_attrib import datasets
    >>> datasets.names()[:3]
    ['pylori', 'alcohol_injury', 'home_birth']
    """
    return list(tables.SOURCES)


def load(name: str) -> pd.DataFrame:
    """Load a published study.

    Parameters
    ----------
    name : str
        One of the names listed under Notes.

    Returns
    -------
    DataFrame
        A new frame with a row per person, or per period in a case-crossover study. The citation
        is in ``df.attrs["source"]``.

    See Also
    --------
    names : The names of all the studies.

    Notes
    -----
    ============== ======================================= ========================================
    name           design                                  formula
    ============== ======================================= ========================================
    pylori         510 case-control pairs of siblings      ``mi ~ seropositive | pair``
    alcohol_injury case-crossover, 340 patients            ``injured ~ drinking | patient``
    home_birth     cohort, 207 pairs                       ``induced ~ hospital | pair``
    cadmium        cohort, 23 pairs, continuous outcome    ``microglobulin ~ exposed | pair``
    underground    unmatched cohort, 53 people             ``died ~ no_pit``
    salmonella     unmatched case-case                     ``enteritidis ~ eggs``
    running_lights unmatched case-case                     ``daylight ~ no_lights``
    cellphone      case-crossover, four comparison windows ``crash ~ on_phone | driver``
    leukemia       randomized trial, 21 pairs, censored    ``Surv(weeks, relapsed) ~ drug | pair``
    ============== ======================================= ========================================

    The rows are rebuilt from printed tables, so the ids are arbitrary. In ``cellphone`` they do
    not link a driver across windows: analyse one ``window`` at a time.

    Examples
    --------
    >>> from pandas_attrib import datasets
    >>> datasets.load("cadmium").head(2)
       pair  exposed  microglobulin
    0     1        1         107143
    1     1        0            311

    These rows are the first pair: a cadmium worker and the matched control.
    """
    one_of("name", name, names())
    if name in tables.PAIRS:
        columns, counts = tables.PAIRS[name]
        frame = _pairs(columns, np.repeat(_CELLS, counts, axis=0))
    elif name in tables.UNMATCHED:
        roles, counts = tables.UNMATCHED[name]
        frame = pd.DataFrame(np.repeat(_CELLS, counts, axis=0), columns=list(roles))
    elif name == "cadmium":
        values = np.column_stack([tables.CADMIUM_WORKERS, tables.CADMIUM_CONTROLS])
        frame = _pairs(("pair", "exposed", "microglobulin"), values)
    elif name == "leukemia":
        values = np.column_stack([tables.LEUKEMIA_DRUG, tables.LEUKEMIA_PLACEBO])
        frame = _pairs(("pair", "drug", "weeks"), np.abs(values))
        frame["relapsed"] = (values.ravel() > 0).astype(np.int64)
    else:
        windows = {
            window: _pairs(("driver", "crash", "on_phone"), np.repeat(_CELLS, counts, axis=0))
            for window, counts in tables.CELLPHONE.items()
        }
        frame = pd.concat(windows, names=["window"]).reset_index(level=0).reset_index(drop=True)
    frame.attrs["source"] = tables.SOURCES[name]
    return frame


def _pairs(columns: tuple[str, str, str], values: np.ndarray) -> pd.DataFrame:
    """Two rows for each row of `values`: the pair's first member, then its second."""
    pair = np.repeat(np.arange(1, len(values) + 1), 2)
    is_first = np.tile([1, 0], len(values))
    return pd.DataFrame(np.column_stack([pair, is_first, values.ravel()]), columns=list(columns))
