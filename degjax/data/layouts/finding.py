"""The table that was asked for; else the one that is plainly there; else the call that would read it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import filterfalse

from degjax.data.layouts.arrangement import Arrangement
from degjax.data.layouts.guessing import Guess, guessed
from degjax.data.layouts.titles import with_titles
from degjax.errors import Call, Code, Option
from degjax.io.part import Part
from degjax.io.sources import check_columns
from degjax.io.table import Table

# The command line analyses specimens as such, with no model named.
_AS_DESTRUCTIVE = Code(" and use " + Call("Destructive"), "")


def found_in(part: Part, asked: Arrangement, stresses: Sequence[str]) -> tuple[Table, Arrangement]:
    """The table as it was asked for, or else as it plainly is. One of the `stresses` may be in its blocks' titles."""
    stated = asked._replace(layout=asked.layout or "long")
    table = part.table(stated.wanted)
    if (
        stated.layout == "long"
        and len(lacking := [*filterfalse(table.has, stated.own(*stated.unit[:-1]))]) == 1
    ):
        rest = stated._replace(unit=tuple(name for name in stated.unit if name not in lacking))
        if (titled := with_titles(part.table(rest.wanted), lacking)).has(lacking[0]):
            table = titled
    if not all(map(table.has, stated.wanted.names)):
        guess = guessed(part, asked)
        if guess is not None and guess.clear:
            table, stated = part.table(guess.arrangement.wanted), guess.arrangement
            which = (
                f"{part.source[0].upper()}{part.source[1:]}"
                if part.source.startswith(("sheet", "the "))
                else part.source
            )
            table.announce(
                f"{which} was read with "
                + stated.options(asked)
                + ", as its headings and numbers suggest. Give that to confirm it."
            )
        else:
            table.advice = (
                _hint(table, asked, guess)
                + table.advice
                + f" That is in {part.source}." * (asked.stacked and part.source not in table.advice)
                + " If other sheets or files have that column, spell their headings alike." * asked.stacked
            )
    if stated.layout != "wide":
        table = with_titles(table, [*filterfalse(table.has, (*stresses, *stated.own(*stated.unit[:-1])))])
    if stated.layout != "rows":
        roles = {"time": stated.time} | ({"value": stated.value} if stated.layout == "long" else {})
        units = [{"unit": name} for name in stated.own(*stated.unit) if stated.layout == "long"]
        for unit in units or [{}]:
            wanted = unit | {role: name for role, name in roles.items() if stated.own(name)}
            # A name that was given and is wrong explains more than one that was left at its default.
            ordered = sorted(wanted, key=lambda role: table.has(wanted[role]) or role == wanted[role])
            check_columns(table, **{role: wanted[role] for role in ordered})
    return table, stated


def _hint(table: Table, asked: Arrangement, guess: Guess | None) -> str:
    if guess is not None and (options := guess.arrangement.options(asked)):
        others = f" The readings may also be in {' or '.join(map(repr, guess.others[:5]))}." * bool(
            guess.others
        )
        destructive = _AS_DESTRUCTIVE if asked.unit and not guess.arrangement.unit else ""
        opening = (
            " If each row is a specimen of its own, give "
            if destructive
            else " From its look, the table needs "
        )
        return opening + options + destructive + "." + others
    if asked.layout is None and not any(map(table.has, (*asked.unit, asked.value))):
        return (
            " If each unit has its own column, give "
            + Option("layout", "wide")
            + "; if its own row, "
            + Option("layout", "rows")
            + "."
        )
    if asked.unit and table.has(asked.value) and not table.has(asked.unit[-1]):
        return " If each row is a specimen of its own, give " + Option("unit", None) + _AS_DESTRUCTIVE + "."
    return ""
