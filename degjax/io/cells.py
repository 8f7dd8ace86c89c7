"""What one cell or one heading says, however it is spelled."""

import re
import unicodedata
from numbers import Real
from typing import Any

import pandas as pd

# "ND" and "<0.1" are absent on purpose: a reading below a detection limit is not a missing one.
MISSING = frozenset(
    {"", "-", "--", "---", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat"}
    | {"null", "none", "missing", "blank", "(blank)", "empty", "no data", "not measured", "not available"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "<na>", "\\n", "k.a."}
)
SUMMARIES = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "median", "stdev"}
    | {"std", "std dev", "st dev", "stddev", "standard deviation", "summe", "gesamt", "mittelwert"}
)
# These may be a unit's name, so they count as summaries only beside one of the above.
LESSER_SUMMARIES = frozenset({"min", "max", "minimum", "maximum", "count", "n", "sd", "range", "variance"})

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
)


def plain(text: str) -> str:
    """`text` with typographic spaces, dashes and digits made ordinary, and trimmed."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


def tidy(text: str) -> str:
    """A name or label with single spaces, and with its accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\u200b", "").replace("\ufeff", ""))
    return " ".join(text.split())


def key(name: object) -> str:
    """What is left of a heading once case and spacing are set aside."""
    return "".join(unicodedata.normalize("NFKC", tidy(str(name))).casefold().replace("_", " ").split())


def without_unit(name: object) -> str:
    """A heading without the unit in brackets at its end: "Time" for "Time (h)"."""
    return _BRACKETS.sub("", str(name))


def matches(name: object, headings: Any) -> list[int]:
    """The positions of the headings that `name` stands for, by the strictest rule that finds any."""
    found = [at for at, heading in enumerate(headings) if heading == name]
    if not found and (wanted := key(name)):
        found = [at for at, heading in enumerate(headings) if key(heading) == wanted]
        found = found or [at for at, heading in enumerate(headings) if key(without_unit(heading)) == wanted]
    return found


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def is_missing(cell: Any) -> bool:
    return plain(cell).casefold() in MISSING if isinstance(cell, str) else is_blank(cell)


def is_number(cell: Any) -> bool:
    """Whether a cell holds a number as such, rather than text or a truth value."""
    return (isinstance(cell, Real) and not isinstance(cell, bool)) or type(cell).__name__ == "Decimal"


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is meant as a number or a time, well formed or not."""
    return _NUMERIC.match(cell) is not None if isinstance(cell, str) else not is_blank(cell)


def word(cell: Any) -> str:
    """A cell as a lower-case word without punctuation, to look up in a vocabulary."""
    return " ".join(cell.casefold().replace(".", " ").replace("_", " ").strip(" :").split())


def shown(cell: Any) -> str:
    """A cell as it is quoted in a message."""
    if isinstance(cell, str):
        return repr(cell if len(cell) <= 40 else cell[:40] + "...")
    return str(cell)


def moment(time: float, column: str, time_unit: str | None) -> str:
    """A time in the user's words: "month 13", or "312 hours" where the unit was stated."""
    return f"{time:g} {time_unit}" if time_unit else f"{column} {time:g}"


def more(count: int) -> str:
    return f" (and {count - 1} more like it)" if count > 1 else ""
