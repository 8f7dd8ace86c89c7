"""What a page is made of. Blocks hold plain text, which the template escapes."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib import resources
from numbers import Integral, Real
from typing import NamedTuple, TypeAlias

import pandas as pd

from degjax.errors import DegjaxError
from degjax.reporting.plots.canvas import Canvas, Panel, Panels
from degjax.reporting.wording import figure

_MOST_ROWS = 200
_PHONE, _PAGE = 42, 66  # letters across


class Text(NamedTuple):
    """`kind` is "paragraph", "heading", "aside" or "verbatim"."""

    text: str
    kind: str = "paragraph"


class Headline(NamedTuple):
    label: str
    number: str
    sentences: list[str]
    kind: str = "headline"


class Verdict(NamedTuple):
    """The answer in a `sentence`. `outcome` says whether a required life is met, and `judgement` why."""

    sentence: str
    outcome: str | None
    judgement: str
    sentences: list[str]
    caution: str = ""
    kind: str = "verdict"


class Items(NamedTuple):
    """A list; under a `title`, it is a box of warnings."""

    lines: list[str]
    title: str = ""
    kind: str = "items"


class Facts(NamedTuple):
    pairs: dict[str, str]
    kind: str = "facts"


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    flagged: list[bool]
    caption: str
    kind: str = "grid"

    @property
    def breadth(self) -> str:
        """ "narrow" if a phone has room for its columns, "wide" if only a page has, and otherwise "vast"."""
        columns = list(zip(self.header, *self.rows, strict=True))
        pairs = zip(columns, self.numeric, strict=True)
        if (
            sum(max(map(len, column[1:]), default=0) + 2 if numeric else 8 for column, numeric in pairs)
            > _PAGE
        ):
            return "vast"
        words = sum(
            max(len(word) for cell in column for word in cell.split() or [""]) + 2 for column in columns
        )
        sentences = any(len(cell) > _PHONE for column in columns[1:] for cell in column)
        return "wide" if words > _PHONE or sentences else "narrow"


class Picture(NamedTuple):
    """`image` is an SVG file in base 64."""

    image: str
    caption: str
    kind: str = "picture"


Block = Text | Headline | Verdict | Items | Facts | Grid | Picture
Cell: TypeAlias = "str | float | Sequence[Cell] | None"


def _cell(value: Cell, digits: int) -> str:
    if isinstance(value, tuple | list):
        return "; ".join(f"({_cell(v, digits)})" if isinstance(v, tuple) else _cell(v, digits) for v in value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    return figure(float(value), digits) if isinstance(value, Real) else str(value)


def grid(
    table: pd.DataFrame,
    caption: str = "",
    digits: int = 4,
    flagged: Iterable[bool] | None = None,
    numeric: Iterable[str] = (),
) -> Grid:
    """A table whose first column is the index. The columns in `numeric` hold numbers already written out."""
    shown = table.head(_MOST_ROWS)
    if len(shown) < len(table):
        caption += f" The first {len(shown)} of {len(table):,} rows."
    names = ", ".join(str(name) for name in table.index.names if name is not None)
    rows = [[str(label), *(_cell(value, digits) for value in row)] for label, *row in shown.itertuples()]
    numbers = [pd.api.types.is_numeric_dtype(kind) or name in numeric for name, kind in table.dtypes.items()]
    flags = [False] * len(shown) if flagged is None else list(flagged)
    return Grid([names, *map(str, table.columns)], rows, [False, *numbers], flags, caption.strip())


def picture(caption: str, plot: partial[Panels] | partial[Panel]) -> Block:
    """The plot, in Matplotlib's default style whatever the user's; or the reason it could not be drawn."""
    import matplotlib.style

    with matplotlib.style.context("default"), warnings.catch_warnings():
        # Text stays text, so the browser's fonts supply any script that Matplotlib's lack.
        matplotlib.rc("svg", fonttype="none", hashsalt="degjax")
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        canvas, file = Canvas(), io.BytesIO()
        try:
            plot(ax=canvas)
        except DegjaxError as error:
            return Text("A plot is left out. " + str(error), "aside")
        canvas.figure.savefig(
            file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return Picture(base64.b64encode(file.getvalue()).decode("ascii"), caption)


def render(title: str, byline: str, sections: dict[str, list[Block]], spell: Callable[[str], str]) -> str:
    """The page. Empty sections are left out, and `spell` is given every text."""
    import jinja2

    source = (resources.files(__package__) / "template.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=spell,
    )
    filled = {name: blocks for name, blocks in sections.items() if blocks}
    return environment.from_string(source).render(title=title, byline=byline, sections=filled)
