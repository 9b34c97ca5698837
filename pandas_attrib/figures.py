"""What all plots share. Nothing else imports matplotlib, and this only when a plot is drawn."""

import importlib
import textwrap
from types import ModuleType
from typing import TYPE_CHECKING, Any

from pandas_attrib.errors import missing_extra
from pandas_attrib.report import escape_latex

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

INK, SHADE, ACCENT, GUIDE = "#1b4f72", "#ccd9e3", "#b9541b", "#6b6b6b"
GAMMA, ALPHA = "\N{GREEK CAPITAL LETTER GAMMA}", "\N{GREEK SMALL LETTER ALPHA}"
# In inches. A journal's column is about 3.5 wide, and its page 7.
_NARROW = 5


def axes(ax: "Axes | None", size: tuple[float, float] = (6.0, 4.0)) -> "Axes":
    """The caller's Axes, or those of a new figure of `size` inches."""
    if ax is not None:
        return ax
    _, new = _imported("matplotlib.pyplot").subplots(figsize=size, layout="constrained")
    new.spines[["top", "right"]].set_visible(False)
    return new


def width_for(ax: "Axes") -> float:
    """The points of width that `ax` and its labels must fit into."""
    place = ax.get_subplotspec()
    share = len(place.colspan) / place.get_gridspec().ncols if place else ax.get_position().width
    return float(72 * share * ax.figure.bbox.width / ax.figure.dpi)


def is_narrow(ax: "Axes") -> bool:
    """Whether `ax` has about one column of a journal's page, and not the whole width."""
    return width_for(ax) < 72 * _NARROW


def text_width(text: str, weight: str = "normal") -> float:
    """The width of the longest line, in multiples of the font's size."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=1, weight=weight)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n"))


def wrapped(text: str, width: int) -> str:
    """A label in lines of `width` characters, escaped by `plain`."""
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(plain, lines))


def log_scale(axis: "Axis", *, is_short: bool = False) -> None:
    """Put an axis that has been drawn on onto a log scale, with plain numbers for labels.

    A scale or ticks that the caller chose are kept. A short axis gets fewer ticks.
    """
    from matplotlib import ticker

    if axis.get_scale() != "linear":
        return
    ax, locator, formatter = axis.axes, axis.get_major_locator(), axis.get_major_formatter()
    (ax.set_xscale if axis is ax.xaxis else ax.set_yscale)("log")
    low, high = sorted(axis.get_view_interval())
    is_own = not isinstance(locator, ticker.AutoLocator)
    if is_own:
        axis.set_major_locator(locator)
    elif high < 5 * low:
        axis.set_major_locator(ticker.MaxNLocator(4 if is_short else 6, steps=[1, 2, 5, 10]))
    elif high < (30 if is_short else 500) * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    has_labels = not isinstance(formatter, ticker.ScalarFormatter)
    axis.set_major_formatter(formatter if has_labels else ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def default_ticks(axis: "Axis", **options: Any) -> None:
    """Set options of the default ticks, and leave any that the caller chose."""
    from matplotlib import ticker

    if isinstance(locator := axis.get_major_locator(), ticker.AutoLocator):
        locator.set_params(**options)


def plain(text: str) -> str:
    """Escape a label so that matplotlib draws it as it is, with or without ``text.usetex``.

    Pass each whole label through this exactly once.
    """
    return (
        escape_latex(text)
        if _imported("matplotlib").rcParams["text.usetex"]
        else text.replace("$", r"\$")
    )


def _imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise missing_extra("Plotting", "matplotlib", "plot") from error
