"""Check a section of a study file against the call it stands for.

The keys of a section are the arguments of a public function or class, so the two cannot drift apart.
"""

import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pydantic

from degjax.errors import DegjaxError, suggest
from degjax.io.cells import key

_EXPECTED = {
    "string_type": "text in quotes",
    "float_type": "a number without quotes",
    "int_type": "a whole number",
    "bool_type": "true or false without quotes",
    "list_type": "a list in [ ]",
    "is_instance_of": "a list in [ ]",
    "sequence_str": "a list in [ ]",
    "dict_type": "a table in { }",
}


class StudyError(DegjaxError):
    """The study file does not describe a study."""


class UnknownKey(StudyError):
    def __init__(self, where: str, name: str, known: Iterable[str]) -> None:
        super().__init__(f"There is no key {name!r} {where}. {suggest(name, known)}")
        self.name = name


def written(value: Any) -> str:
    """A value about as it stands in the file."""
    return json.dumps(value, default=str, ensure_ascii=False)


def parameters(call: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that `call` takes by name, with those a class passes on to its base."""
    found = inspect.signature(call).parameters.values()
    named = {
        each.name: each for each in found if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
    if isinstance(call, type) and any(each.kind is each.VAR_KEYWORD for each in found):
        return named | {name: each for name, each in parameters(call.__mro__[1]).items() if name not in named}
    return named


def check_type(where: str, name: str, value: Any, annotation: Any) -> None:
    """Python would take "false" for true, so nothing is converted."""
    if annotation is inspect.Parameter.empty or isinstance(annotation, str):
        return
    try:
        pydantic.TypeAdapter(annotation).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        faults = error.errors()
        # If a list is allowed and given, the fault is in one of its entries.
        faults = [each for each in faults if each["input"] is not value] or faults
        wanted = dict.fromkeys(
            _EXPECTED.get(each["type"], each["msg"].removeprefix("Input should be ")) for each in faults
        )
        entry = "Each entry of " if faults[0]["input"] is not value else ""
        raise StudyError(
            f"{entry}`{name}` {where} must be {' or '.join(wanted)}, not {written(faults[0]['input'])}."
        ) from None


def table_of(where: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise StudyError(f"There must be one table of keys and values {where}, not {written(value)}.")
    return dict(value)


def tables_of(name: str, value: Any) -> list[tuple[str, dict[str, Any]]]:
    """Each table of a section that may be repeated, with words for where it is."""
    tables = value if isinstance(value, list) else [value]
    places = [f"in [[{name}]]" + f" number {k + 1}" * (len(tables) > 1) for k in range(len(tables))]
    return [(where, table_of(where, table)) for where, table in zip(places, tables, strict=True)]


def arguments(
    where: str, table: Any, call: Callable[..., Any], supplied: Iterable[str] = (), extra: Iterable[str] = ()
) -> dict[str, Any]:
    """`table` as checked keyword arguments of `call`.

    The program itself gives the `supplied` arguments. The `extra` keys are allowed, and left to the caller.
    """
    table, extra = table_of(where, table), list(extra)
    taken = {name: each for name, each in parameters(call).items() if name not in (*supplied, *extra)}
    for name in table:
        if name not in (*extra, *taken):
            raise UnknownKey(where, name, [*extra, *taken])
    for name, parameter in taken.items():
        if name in table:
            check_type(where, name, table[name], parameter.annotation)
        elif parameter.default is parameter.empty:
            raise StudyError(f"The key `{name}` is missing {where}. Add it.")
    return {name: value for name, value in table.items() if name in taken}


def choice(where: str, table: Mapping[str, Any], name: str, kinds: Mapping[str, Any]) -> Any:
    """The entry of `kinds` that the key `name` selects, whatever its case and spacing."""
    if name not in table:
        known = [name, *dict.fromkeys(each for kind in kinds.values() for each in parameters(kind))]
        for other in table.keys() - set(known):
            raise UnknownKey(where, other, known)
        raise StudyError(
            f"The key `{name}` is missing {where}. Give one of {', '.join(map(written, kinds))}."
        )
    check_type(where, name, table[name], str)
    for known_name, kind in kinds.items():
        if key(known_name) == key(table[name]).replace("-", ""):
            return kind
    raise StudyError(f"There is no {name} {table[name]!r} {where}. {suggest(table[name], kinds)}")


def build(where: str, call: Callable[..., Any], *positional: Any, **named: Any) -> Any:
    """The result of `call`; an error in it says where in the file it comes from."""
    try:
        return call(*positional, **named)
    except DegjaxError as error:
        raise StudyError(f"{where[0].upper()}{where[1:]}: {error}") from error
