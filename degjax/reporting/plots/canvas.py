"""What all plots share: axes, literal text, and styles that differ without colour."""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from degjax.data.gauge import finite
from degjax.errors import DegjaxError, ModelError
from degjax.life.source import ParameterSource
from degjax.reporting.wording import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, RED, INK, GREY, BAND = "#14507d", "#a32b1c", "#1a1a1a", "#777777", "#b9d3e8"
_COLOURS = (BLUE, "#b3560f", "#1d6b47", "#7a3b86", "#5f5a14", RED)
_DASHES = ("-", "--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def style(number: int) -> dict[str, Any]:
    """The colour and dashes of the series with this number."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def literal(text: Any, width: int | None = None) -> str:
    """`text`, wrapped to `width`, in a form that Matplotlib prints as it stands."""
    from matplotlib import rcParams

    text = _UNPRINTABLE.sub(" ", str(text))
    if width:
        text = "\n".join(textwrap.fill(line, width) for line in text.split("\n"))
    if rcParams["text.usetex"]:
        return re.sub(r"[#$%&_{}\\^~]", lambda found: rf"\symbol{{{ord(found[0])}}}", text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


class Canvas:
    """Stands in for `ax`, and makes as many axes as a plot needs on a figure that pyplot does not know."""

    def __init__(self) -> None:
        from matplotlib.figure import Figure

        self.figure = Figure(layout="constrained")


def panels(ax: Any, count: int, remedy: str = "", height: float = 4.2, **shared: Any) -> list["Axes"]:
    """`count` axes: those given as `ax`, or a new grid."""
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Canvas):
        given = list(np.ravel(np.array(ax, dtype=object)))
        if not given or not all(isinstance(each, Axes) for each in given):
            raise DegjaxError(f"ax must be Matplotlib axes, as from plt.subplots, not {type(ax).__name__}.")
        if len(given) < count:
            raise DegjaxError(
                f"This plot has {count} panels, but ax holds {len(given)}. Give that many axes, or leave ax "
                f"out{remedy}."
            )
        return given[:count]
    if ax is None:
        import matplotlib.pyplot as plt

        sheet: Any = plt.figure(layout="constrained")
    else:
        sheet = ax.figure
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    sheet.set_size_inches((7.2, 9.0, 9.6)[across - 1], height if count == 1 else 0.7 + 2.7 * down)
    made: list[Axes] = []
    for number in range(count):
        links = {name: made[0] for name, wanted in shared.items() if wanted and made}
        made.append(sheet.add_subplot(down, across, number + 1, **links))
        made[-1].spines[["top", "right"]].set_visible(False)
    return made


def one_panel(ax: Any, height: float = 4.2) -> "Axes":
    return panels(ax, 1, height=height)[0]


def returned(axes: Sequence["Axes"]) -> Any:
    """The axes of a plot with one panel, or an array of them."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def annotate(ax: "Axes", x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Set the labels, wrapped to the size of the panel."""
    across, up = np.array(ax.bbox.size) / ax.figure.dpi
    if x:
        ax.set_xlabel(literal(x, max(int(15 * across), 24)))
    if y:
        ax.set_ylabel(literal(y, max(int(15 * up), 24)))
    if title:
        ax.set_title(literal(title, max(int(15 * across), 24)), fontsize="medium")


def drop_inner_label(panel: "Axes", ax: Any) -> None:
    """In a grid of ours, the panels of a row share the first one's y axis."""
    place = panel.get_subplotspec()
    if isinstance(ax, Canvas | None) and place is not None and not place.is_first_col():
        panel.set_ylabel("")
        panel.tick_params(axis="y", which="both", labelleft=False)


def legend(axes: Sequence["Axes"], ax: Any) -> None:
    """One key for all panels: below them on a figure of ours, or else inside the first."""
    entries: dict[str, Any] = {}
    for each in axes:
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if not entries:
        return
    handles, labels = list(entries.values()), list(entries)
    if len(axes) > 1 and (ax is None or isinstance(ax, Canvas)):
        sheet: Any = axes[0].figure
        across = max(min(len(labels), 120 // (max(map(len, labels)) + 6)), 1)
        sheet.legend(
            handles, labels, loc="outside lower center", ncols=across, frameon=False, fontsize="small"
        )
    else:
        options: dict[str, Any] = {"fontsize": "small", "edgecolor": "none"}
        axes[0].legend(handles, labels, **options)


def entry(text: str) -> str:
    """A label for the key. Matplotlib leaves out one that begins with an underscore."""
    return " " * text.startswith("_") + literal(text, 60)


def plain_numbers(axis: Any) -> None:
    """Write a linear axis's numbers in full, with no offset or factor in the corner to overlook."""
    from matplotlib.ticker import FuncFormatter

    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis)))


def _tick(value: float, axis: Any) -> str:
    noise = axis.get_scale() != "log" and abs(value) < 1e-9 * np.ptp(axis.get_view_interval())
    return figure(0.0 if noise else value, 8).replace("-", "−")


def log_axis(ax: "Axes", which: str) -> None:
    """Make an axis logarithmic, with round numbers on it whatever its range. Call this after drawing."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high < 6 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(NullLocator())
    elif high < 500 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1, 3)))
    axis.set_minor_formatter(NullFormatter())
    plain_numbers(axis)


def scale_between(ax: "Axes", forward: Callable[[Any], Any], inverse: Callable[[Any], Any]) -> None:
    """Space the x axis by `forward`, which may have no value far outside the limits."""

    def quiet(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def run(values: Any) -> Any:
            with np.errstate(all="ignore"):
                return function(values)

        return run

    ax.set_xscale("function", functions=(quiet(forward), quiet(inverse)))


def spread_over(total: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions among `total`, the first and the last included."""
    return np.unique(np.linspace(0, total - 1, min(total, most)).round().astype(int))


def share(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 1:
        raise ModelError(f"{name} must be between 0 and 1, such as 0.9, not {value:g}.")
    return float(value)


def require(value: Any, kind: Any, function: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise DegjaxError(f"dj.{function} takes {wanted}, not {type(value).__name__}.")


def require_source(value: Any, function: str) -> None:
    require(value, ParameterSource, function, "a fit, a posterior or the result of model.assume")
