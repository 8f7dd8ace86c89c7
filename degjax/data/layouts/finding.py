"""The table that was asked for; else the one that is plainly there; else the call that would read it."""

from __future__ import annotations

from degjax.data.layouts.arrangement import Arrangement
from degjax.data.layouts.guessing import Guess, guessed
from degjax.errors import Call, Option
from degjax.io.part import Part
from degjax.io.sources import check_columns
from degjax.io.table import Table


def found_in(part: Part, asked: Arrangement) -> tuple[Table, Arrangement]:
    """The table as it was asked for, or else as it plainly is."""
    stated = asked._replace(layout=asked.layout or "long")
    table = part.table(stated.wanted)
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
            )
    if stated.layout != "rows":
        roles = {"time": stated.time} | ({"value": stated.value} if stated.layout == "long" else {})
        units = [{"unit": name} for name in stated.own(*stated.unit) if stated.layout == "long"]
        for unit in units or [{}]:
            check_columns(table, **unit, **{role: name for role, name in roles.items() if stated.own(name)})
    return table, stated


def _hint(table: Table, asked: Arrangement, guess: Guess | None) -> str:
    if guess is not None and (options := guess.arrangement.options(asked)):
        others = f" The readings may also be in {' or '.join(map(repr, guess.others[:5]))}." * bool(
            guess.others
        )
        destructive = " and use " + Call("Destructive") if asked.unit and not guess.arrangement.unit else ""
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
        return (
            " If each row is a specimen of its own, give "
            + Option("unit", None)
            + " and use "
            + Call("Destructive")
            + "."
        )
    return ""
