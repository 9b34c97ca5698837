"""The one place that imports matplotlib, and only when a picture is asked for."""

from typing import TYPE_CHECKING

from pandas_attrib.errors import missing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes(ax: "Axes | None", size: tuple[float, float] = (6.0, 4.0)) -> "Axes":
    """The caller's Axes, or those of a new figure of `size` inches."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise missing_extra("Plotting", "matplotlib", "plot") from error
    _, new = pyplot.subplots(figsize=size, layout="constrained")
    new.spines[["top", "right"]].set_visible(False)
    return new


def plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")
