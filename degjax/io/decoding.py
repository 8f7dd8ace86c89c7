"""From the bytes of a file that a person saved to its text."""

import codecs
import re
from collections.abc import Iterable

from degjax.errors import DataError, warn

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp850", "mac_roman"),
)
_SAMPLE = 1 << 16
_REMEDY = 'give encoding= (such as "cp1251" or "cp932"), or save the file as UTF-8'
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# What other scripts look like when they are read as Western European: runs of accented letters,
# symbols inside words, and signs that no laboratory uses.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\x00-\xa0]{4}|[A-Za-z][¡-¬®¯³¶¸¹»-¿][a-z]|[¤¦¨¬¯¸ƒˆ˜‹›‡\ufffd]")


def decode(
    raw: bytes,
    name: str = "the file",
    encoding: str | None = None,
    words: Iterable[str] = (),
    remedy: str = _REMEDY,
) -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every line end.

    Without `encoding`, a byte-order mark decides, then UTF-8, then the Windows code page in which
    the expected `words` appear, then Western European. Anything further is a guess, and a warning gives
    the `remedy` for a wrong one.
    """
    encoding = encoding or _unicode_form(raw)
    if encoding is None:
        if len(_CONTROL.findall(raw[:_SAMPLE])) > min(len(raw), _SAMPLE) / 50:
            raise DataError(f"Cannot read {name}: it is not text. Save it as CSV or as an .xlsx workbook.")
        raw = raw.removeprefix(codecs.BOM_UTF8)
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = _legacy(raw, name, [word.casefold() for word in words if not word.isascii()], remedy)
    else:
        text = _as(raw, name, encoding)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined carry a mark at each seam, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _unicode_form(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:1024:2].count(0), raw[1:1024:2].count(0)
    if max(even, odd) > min(len(raw), 1024) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as(raw: bytes, name: str, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except (LookupError, TypeError):
        raise DataError(f'There is no encoding {encoding!r}. Try "utf-8", "utf-16" or "cp1252".') from None
    except UnicodeError as error:
        line = raw[: getattr(error, "start", 0)].count(b"\n") + 1
        raise DataError(
            f"Line {line} of {name} is not valid {encoding}. Give the right encoding=, or save the file "
            "again as UTF-8."
        ) from None


def _legacy(raw: bytes, name: str, words: list[str], remedy: str) -> str:
    """Text that is not UTF-8. Digits are the same in every code page, so only names are at stake."""
    first = next(re.finditer(rb"[\x80-\xff]", raw)).start()
    begin = raw.rfind(b"\n", 0, first) + 1
    lines = raw[begin : begin + _SAMPLE].splitlines()
    whole = lines if begin + _SAMPLE >= len(raw) else lines[:-1] or lines
    sample = b"\n".join(line for line in whole if not line.isascii())

    for page in _CODE_PAGES if words else ():
        seen = sample.decode(page, "replace").casefold()
        if all(word in seen for word in words) and (text := _attempt(raw, page)) is not None:
            return text

    as_utf8 = sample.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", as_utf8))
    if len(re.findall("[^\x00-\x7f]", as_utf8)) >= 2 * stray:
        warn(f"Some bytes of {name} are not UTF-8 like the rest; they were read as cp1252. Check its names.")
        return re.sub(
            "[\udc80-\udcff]",
            lambda byte: _attempt(bytes([ord(byte[0]) - 0xDC00]), "cp1252") or chr(ord(byte[0]) - 0xDC00),
            raw.decode("utf-8", "surrogateescape"),
        )

    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")) and (text := _attempt(raw, "cp1252")):
        return text

    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=list(_CODE_PAGES))]
    page, text = next((page, text) for page in (*guesses, "latin-1") if (text := _attempt(raw, page)))
    example = sample.split(b"\n")[0].decode(page, "replace")[:60]
    warn(
        f"The encoding of {name} is not marked; it was read as {page}, which gives {example!r}. "
        f"If that is wrong, {remedy}."
    )
    return text


def _attempt(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None
