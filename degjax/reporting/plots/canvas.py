"""What all plots share: axes, literal text, and styles that differ without colour."""

import math
import re
import textwrap
from collections.abc import Sequence
from types import UnionType
from typing import TYPE_CHECKING, TypeAlias, TypedDict, cast

import numpy as np
from jaxtyping import Float, Int, Shaped

from degjax.errors import DegjaxError
from degjax.life.source import ParameterSource
from degjax.reporting.wording import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.typing import LineStyleType

Panel: TypeAlias = "Axes"
#: The axes of a plot with one panel, or an array of them.
Panels: TypeAlias = "Axes | Shaped[np.ndarray, ' panels']"
#: What `ax=` takes.
Where: TypeAlias = "Panels | Sequence[Axes] | Canvas | None"
Series: TypeAlias = Float[np.ndarray, " points"]

BLUE, RED, INK, GREY, BAND = "#14507d", "#a32b1c", "#1a1a1a", "#777777", "#b9d3e8"
_COLOURS = (BLUE, "#b3560f", "#1d6b47", "#7a3b86", "#5f5a14", RED)
_DASHES: "tuple[LineStyleType, ...]" = ("-", "--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
#: Inches for one, two and three panels across: narrow enough for the type to be read on a phone.
_WIDTHS = (6.0, 6.6, 7.0)
#: The `gid` of marks that come last in a key.
REMARK = "remark"
_KEY = 9  # points
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_INSTEAD = {
    ("plot_residuals", "Posterior"): "Use dj.plot_paths, or fit the same model with dj.fit and plot that.",
    ("plot_residuals", "Assumed"): "Use dj.plot_paths with data= to set assumed values against readings.",
    ("plot_profile", "Posterior"): "Use dj.plot_posterior.",
    ("plot_profile", "Analysis"): "Give it the analysis's .best, which is the fit of the leading model.",
    ("plot_posterior", "Fit"): "Use dj.plot_profile.",
    ("plot_posterior", "Analysis"): "Use dj.plot_profile with the analysis's .best.",
}


class Look(TypedDict):
    color: str
    linestyle: "LineStyleType"


def style(number: int) -> Look:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def literal(text: str, width: int | None = None) -> str:
    """`text`, wrapped to `width`, in a form that Matplotlib prints as it stands."""
    from matplotlib import rcParams

    text = _UNPRINTABLE.sub(" ", text)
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


def is_ours(ax: Where) -> bool:
    """Whether the plot makes its own axes, and so may arrange the figure."""
    return ax is None or isinstance(ax, Canvas)


def is_single(ax: Where) -> bool:
    """Whether the caller gave just one axes."""
    return not is_ours(ax) and np.array(ax, dtype=object).size == 1


def panels(
    ax: Where,
    count: int,
    remedy: str = "",
    height: float = 4.0,
    sharey: bool = False,
    row: float = 2.5,
    across: int | None = None,
) -> list[Panel]:
    """`count` axes, with numbers written in full: those given as `ax`, or a new grid.

    One panel alone is `height` inches high, and each row of several is `row`.
    """
    from matplotlib.axes import Axes

    if is_ours(ax):
        made = _grid(ax.figure if isinstance(ax, Canvas) else None, count, height, row, sharey, across)
    else:
        made = list(np.ravel(np.array(ax, dtype=object)))
    if not made or not all(isinstance(each, Axes) for each in made):
        raise DegjaxError(f"ax must be Matplotlib axes, as from plt.subplots, not {type(ax).__name__}.")
    if len(made) < count:
        raise DegjaxError(
            f"This plot has {count} panels, but ax holds {len(made)}. Give that many axes, or leave ax out{remedy}."
        )
    for panel in made[:count]:
        plain_numbers(panel.xaxis)
        plain_numbers(panel.yaxis)
    return made[:count]


def _grid(
    sheet: "Figure | None", count: int, height: float, row: float, sharey: bool, across: int | None
) -> list[Panel]:
    if sheet is None:
        import matplotlib.pyplot as plt

        sheet = plt.figure(layout="constrained")
    across = min(across or (2 if count == 4 else count), 3)
    down = math.ceil(count / across)
    sheet.set_size_inches(_WIDTHS[across - 1], height if count == 1 else 0.7 + row * down)
    for number in range(count):
        panel = sheet.add_subplot(
            down, across, number + 1, sharey=sheet.axes[0] if sharey and number else None
        )
        panel.spines[["top", "right"]].set_visible(False)
        panel.locator_params(steps=[1, 2, 5, 10])
        panel.locator_params("x", nbins=(7, 5, 4)[across - 1])
        if sharey and number % across:
            panel.tick_params(axis="y", which="both", labelleft=False)
    return sheet.axes


def one_panel(ax: Where, height: float = 4.0) -> Panel:
    return panels(ax, 1, height=height)[0]


def annotate(ax: Panel, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Set the labels, wrapped to the size of the panel."""
    across, up = np.array(ax.bbox.size) / ax.figure.dpi
    if x:
        ax.set_xlabel(literal(x, max(int(14 * across), 22)))
    if y:
        ax.set_ylabel(literal(y, max(int(14 * up), 24)))
    if title:
        width = max(int(14 * across), 22)
        # A long title breaks after its colon, and never between a number and its unit.
        title = title.replace(": ", ":\n", 1) if len(title) > width and "\n" not in title else title
        wrapped = literal(re.sub(r"(?<=\d) (?=\S)", "\xa0", title), width)
        ax.set_title(wrapped.replace("\xa0", " "), fontsize="medium")


def finish(ax: Panel, x: str, y: str | None = None, title: str | None = None) -> Panel:
    """Give one panel its labels and its key."""
    annotate(ax, x, y, title)
    legend([ax], ax)
    return ax


def legend(axes: Sequence[Panel], ax: Where, below: bool = False) -> None:
    """One key for all panels. On a figure of ours it goes below them if there are several, or if asked to."""
    pairs = (pair for each in axes for pair in zip(*each.get_legend_handles_labels(), strict=True))
    last = {line.get_label() for each in axes for line in each.lines if line.get_gid() == REMARK}
    entries = {label: handle for handle, label in sorted(pairs, key=lambda pair: pair[1] in last)}
    handles, labels, sheet = list(entries.values()), list(entries), cast("Figure", axes[0].figure)
    # A second plot on the only axes of a figure of ours takes over the key of the first.
    earlier = [each for each in sheet.legends if each.get_gid() == "key" and len(sheet.axes) == 1]
    for each in earlier:
        each.remove()
    if labels and (earlier or (is_ours(ax) and (len(axes) > 1 or below))):
        width, height = sheet.get_size_inches()
        for across in range(min(len(labels), 5), 0, -1):
            columns = np.array_split(np.array([len(label) for label in labels]), across)
            if sum(column.max() + 9 for column in columns) <= 14.5 * width:
                break
        rows = len(columns[0])
        across = math.ceil(len(labels) / rows)
        key = sheet.legend(
            handles, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=_KEY
        )
        key.set_gid("key")
        if not earlier:
            sheet.set_size_inches(width, height + 0.2 * (rows - (len(axes) > 1)))
    elif labels:
        axes[0].legend(handles, labels, fontsize=_KEY, edgecolor="none")


def legends(axes: Sequence[Panel], ax: Where) -> None:
    """A key for each of several panels side by side. On a figure of ours it goes under the panel."""
    if len(axes) == 1 or not is_ours(ax):
        for panel in axes:
            legend([panel], ax)
        return
    sheet, lines = cast("Figure", axes[0].figure), 0
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        lines = max(lines, len(entries))
        place = {"bbox_to_anchor": (0.5, 0), "borderaxespad": 38 / _KEY, "handlelength": 1.5}
        panel.legend(entries.values(), entries, loc="upper center", fontsize=_KEY, frameon=False, **place)
    sheet.set_figheight(sheet.get_figheight() + 0.19 * lines)


def returned(axes: Sequence[Panel], ax: Where) -> Panels:
    """What a plot returns. In a grid of ours, a y axis whose numbers are not repeated loses its label too."""
    for panel in axes:
        if is_ours(ax) and not panel.yaxis.get_tick_params().get("labelleft", True):
            panel.set_ylabel("")
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def in_field_words(label: str) -> str:
    """ "B10 life" for "10 % life"."""
    return re.sub(r"([\d.]+) % life", r"B\1 life", label)


def entry(text: str) -> str:
    """A label for the key. Matplotlib leaves out one that begins with an underscore."""
    return " " * text.startswith("_") + literal(text, 60)


def plain_numbers(axis: "Axis") -> None:
    """Write an axis's numbers in full, with no offset or factor in the corner to overlook."""
    axis.set_major_formatter(lambda value, _: _tick(value, axis))


def _tick(value: float, axis: "Axis") -> str:
    noise = axis.get_scale() != "log" and abs(value) < 1e-9 * np.ptp(axis.get_view_interval())
    return figure(0.0 if noise else value, 8).replace("-", "−")


def log_axis(ax: Panel, which: str) -> None:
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


def spread_over(total: int, most: int) -> Int[np.ndarray, " positions"]:
    """At most `most` evenly spaced positions among `total`, the first and the last included."""
    return np.unique(np.linspace(0, total - 1, min(total, most)).round().astype(int))


def require(value: object, kind: type | UnionType, function: str, wanted: str) -> None:
    if not isinstance(value, kind):
        given = type(value).__name__
        instead = _INSTEAD.get((function, given), "")
        raise DegjaxError(f"dj.{function} takes {wanted}, not {given}. {instead}".rstrip())


def require_source(value: object, function: str) -> None:
    require(value, ParameterSource, function, "an analysis, a fit, a posterior or the result of model.assume")
