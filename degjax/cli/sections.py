"""Check a section of a study file against the call it stands for.

The keys of a section are the arguments of a public function or class, so the two cannot drift apart.
"""

import datetime
import functools
import inspect
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from types import GenericAlias, NoneType, UnionType
from typing import Annotated, Literal, TypeAlias, TypeVar, Union, cast, get_args, get_origin

import pydantic

from degjax.cli.spelling import written
from degjax.errors import DegjaxError, suggest
from degjax.io.cells import key

Value: TypeAlias = "str | float | datetime.date | datetime.time | list[Value] | dict[str, Value] | None"
_Made = TypeVar("_Made")

_WHOLE = pydantic.BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)
_SCALARS = {int: Annotated[int, _WHOLE], datetime.date: datetime.date | datetime.datetime}
_EXPECTED = {
    "string_type": "text in quotes",
    "float_type": "a number without quotes",
    "int_type": "a whole number",
    "bool_type": "true or false without quotes",
    "list_type": "a list in [ ]",
    "date_type": "a date",
    "datetime_type": "a date",
    "dict_type": "a table in { }",
}


class StudyError(DegjaxError):
    """The study file does not describe a study."""


class UnknownKey(StudyError):
    def __init__(self, where: str, name: str, known: Iterable[str]) -> None:
        super().__init__(f"There is no key {name!r} {where}. {suggest(name, known)}")
        self.name = name


def parameters(call: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """The arguments that `call` takes by name, with those a class passes on to its base."""
    found = inspect.signature(call).parameters.values()
    named = {
        each.name: each for each in found if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
    if isinstance(call, type) and any(each.kind is each.VAR_KEYWORD for each in found):
        return named | {name: each for name, each in parameters(call.__mro__[1]).items() if name not in named}
    return named


def _writable(annotation: object) -> object:
    """The part of an argument's type that TOML can express: `object` if that is unknown, and None for none."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Literal) or annotation in (str, float, bool, NoneType):
        return annotation
    if origin in (dict, Mapping):
        return GenericAlias(dict, (str, _either(parts[1:])))
    if origin in (list, tuple, Sequence, Collection, Iterable):
        return GenericAlias(list, _either(part for part in parts if part is not ...))
    if origin in (Union, UnionType):
        return _either(parts)
    return _SCALARS.get(annotation) if isinstance(annotation, type) else object


def _either(annotations: Iterable[object]) -> object:
    kinds = [kind for kind in map(_writable, annotations) if kind is not None]
    return object if kinds in ([], [NoneType]) else functools.reduce(operator.or_, kinds)


def mismatch(value: Value, annotation: object) -> tuple[Value, str] | None:
    """The part of `value` that is not of this type, and what it must be. Python would take "false" for true."""
    try:
        pydantic.TypeAdapter(cast(type, _either([annotation]))).validate_python(value, strict=True)
    except pydantic.ValidationError as error:
        # If a list is allowed and given, the fault is in one of its entries.
        faults = [each for each in error.errors() if each["input"] is not value] or error.errors()
        wanted = (
            _EXPECTED.get(each["type"], each["msg"].removeprefix("Input should be ")) for each in faults
        )
        return faults[0]["input"], " or ".join(dict.fromkeys(wanted))
    return None


class Section(dict[str, Value]):
    """A table of the file, and words for `where` it stands, such as "in [data]"."""

    def __init__(self, where: str, table: object) -> None:
        if not isinstance(table, dict):
            raise StudyError(f"There must be one table of keys and values {where}, not {written(table)}.")
        super().__init__(table)
        self.where = where

    def repeated(self, name: str, default: object) -> list["Section"]:
        """Each table of a section that may be given several times."""
        tables = value if isinstance(value := self.get(name, default), list) else [value]
        places = [f"in [[{name}]]" + f" number {k + 1}" * (len(tables) > 1) for k in range(len(tables))]
        return list(map(Section, places, tables))

    def missing(self, name: str, remedy: str) -> StudyError:
        return StudyError(f"The key `{name}` is missing {self.where}. {remedy}")

    def allow(self, *known: str) -> None:
        for name in self:
            if name not in known:
                raise UnknownKey(self.where, name, known)

    def check(self, name: str, annotation: object) -> None:
        if name in self and (fault := mismatch(self[name], annotation)):
            entry = "" if fault[0] is self[name] else "Each entry of "
            raise StudyError(f"{entry}`{name}` {self.where} must be {fault[1]}, not {written(fault[0])}.")

    def text(self, name: str) -> str:
        """The text under a key; empty if there is none."""
        self.check(name, str)
        return str(self.get(name, ""))

    def arguments(
        self, call: Callable[..., object], *extra: str, supplied: Iterable[str] = ()
    ) -> dict[str, Value]:
        """The section as checked keyword arguments of `call`.

        The `extra` keys are allowed, and left to the caller. The program itself gives the `supplied` arguments.
        """
        taken = {name: each for name, each in parameters(call).items() if name not in (*supplied, *extra)}
        self.allow(*extra, *taken)
        for name, parameter in taken.items():
            if name not in self and parameter.default is parameter.empty:
                raise self.missing(name, "Add it.")
            self.check(name, parameter.annotation)
        return {name: value for name, value in self.items() if name in taken}

    def choice(self, name: str, kinds: Mapping[str, type[_Made]]) -> type[_Made]:
        """The entry of `kinds` that the key `name` selects, whatever its case and spacing."""
        if name not in self:
            self.allow(name, *dict.fromkeys(each for kind in kinds.values() for each in parameters(kind)))
            raise self.missing(name, f"Give one of {', '.join(map(written, kinds))}.")
        text = self.text(name)
        for known, kind in kinds.items():
            if key(known) == key(text).replace("-", ""):
                return kind
        raise StudyError(f"There is no {name} {text!r} {self.where}. {suggest(text, kinds)}")

    def run(self, call: Callable[..., _Made], /, *positional: object, **named: object) -> _Made:
        """The result of `call`; an error in it says where in the file it comes from."""
        try:
            return call(*positional, **named)
        except DegjaxError as error:
            raise StudyError(f"{self.where[0].upper()}{self.where[1:]}: " + str(error)) from error

    def make(self, call: Callable[..., _Made], *extra: str) -> _Made:
        return self.run(call, **self.arguments(call, *extra))
