"""What one cell or one heading says, however it is spelled."""

import functools
import re
import unicodedata
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import TypeGuard

import pandas as pd

from degjax.io.spreadsheets.cells import Cell as Cell

# "ND" and "<0.1" are absent on purpose: a value below a detection limit is not a missing one.
MISSING = frozenset(
    {"", "-", "--", "---", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat"}
    | {"null", "none", "missing", "blank", "(blank)", "empty", "no data", "not measured", "not available"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "<na>", "\\n", "k.a."}
)
SUMMARIES = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "median", "stdev"}
    | {"std", "std dev", "st dev", "stddev", "standard deviation", "summe", "gesamt", "mittelwert"}
)
# These may be labels, so they count as summaries only beside one of the above.
LESSER_SUMMARIES = frozenset({"min", "max", "minimum", "maximum", "count", "n", "sd", "range", "variance"})

#: Between a unit or a time and its quantity, in a heading that two rows make.
CROSS = " | "

_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")),
    ord("’"): "'",
}
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_NUMERIC = re.compile(
    r"\s*[-+−]?[.,]?\d[-+\d.,:/'’%eETZ \xa0\u202f]*\s*$|\s*\d[^;|\t]*\d{2}|\s*[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
    r"|\s*[<>≤≥]=? ?[-+]?[.,]?\d|\s*[-+−]?\d[\d.,]* ?(?:° ?[CcFf]|[hH](?:rs?|ours?|RS?)?)\s*$"
)


def plain(text: str) -> str:
    """`text` with typographic spaces, dashes and digits made ordinary, and trimmed."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


def tidy(text: str) -> str:
    """A name or label with single spaces, and with its accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\u200b", "").replace("\ufeff", ""))
    return " ".join(text.split())


def key(name: Hashable) -> str:
    """What is left of a heading once case and spacing are set aside."""
    return _key(str(name))


@functools.lru_cache(1024)
def _key(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", tidy(name)).casefold().replace("_", " ").split())


def without_unit(name: Hashable) -> str:
    """A heading without the unit in brackets at its end: "Time" for "Time (h)"."""
    text = str(name)
    return _BRACKETS.sub("", text) if len(text) < 200 and (")" in text or "]" in text) else text


def matches(name: Hashable, headings: Sequence[Hashable]) -> list[int]:
    """The positions of the headings that `name` stands for, by the strictest rule that finds any."""
    found = [at for at, heading in enumerate(headings) if heading == name]
    if not found and (wanted := key(name)):
        found = [at for at, heading in enumerate(headings) if key(heading) == wanted]
        found = found or [at for at, heading in enumerate(headings) if key(without_unit(heading)) == wanted]
    return found


def is_blank(cell: Cell) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def is_missing(cell: Cell) -> bool:
    return plain(cell).casefold() in MISSING if isinstance(cell, str) else is_blank(cell)


def is_number(cell: Cell) -> TypeGuard[float]:
    """Whether a cell holds a number as such, rather than text or a truth value."""
    return (isinstance(cell, Real) and not isinstance(cell, bool)) or type(cell).__name__ == "Decimal"


def looks_numeric(cell: Cell) -> bool:
    """Whether a cell is meant as a number or a time, well formed or not."""
    return _NUMERIC.match(cell) is not None if isinstance(cell, str) else not is_blank(cell)


def word(cell: str) -> str:
    """A cell as a lower-case word without punctuation, to look up in a vocabulary."""
    return " ".join(cell.casefold().replace(".", " ").replace("_", " ").strip(" :").split())


def shown(cell: Cell) -> str:
    """A cell as it is quoted in a message."""
    if isinstance(cell, str):
        return repr(cell if len(cell) <= 40 else cell[:40] + "...")
    return str(cell)


def more(count: int) -> str:
    return f" (and {count - 1} more like it)" if count > 1 else ""
