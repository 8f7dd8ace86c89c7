"""Equinox modules that are compared by value, so that they can select compiled code.

A user's subclass may hold settings of any kind, and may change them. Two models share a program only while
everything that the program was traced from is equal.
"""

import copy
import dataclasses
import inspect
from collections.abc import Hashable, Mapping, Set
from functools import cached_property
from types import FunctionType, MethodType, ModuleType
from typing import TYPE_CHECKING, Self, TypeVar

import equinox as eqx
import jax
import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_ARRAYS = (np.ndarray, np.generic, jax.Array)
_Module = TypeVar("_Module", bound="ValueModule")


class _Same:
    """Stands for an object whose state cannot be read. It keeps the object alive, so no other takes its place."""

    def __init__(self, thing: object) -> None:
        self.thing = thing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.thing is other.thing

    def __hash__(self) -> int:
        return hash(type(self.thing))


def _constants(found: Mapping[str, object], module: str, inside: tuple[object, ...]) -> Hashable:
    """The numbers, arrays and functions among what code can see. Lists and dicts there are often logs."""
    return tuple(
        (name, frozen(each, inside))
        for name, each in found.items()
        if isinstance(each, (*_PLAIN, *_ARRAYS, tuple))
        or (isinstance(each, FunctionType) and each.__module__ == module)
    )


def _environment(function: FunctionType) -> dict[str, object]:
    """The global and enclosing variables that `function`, or one defined in it, reads."""
    codes = [function.__code__]
    names: dict[str, object] = {}
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        names |= {name: function.__globals__[name] for name in code.co_names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            names[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    return names


def frozen(thing: object, inside: tuple[object, ...] = ()) -> Hashable:
    """The present value of `thing`, in a form that can be hashed and compared. `inside` guards against cycles."""
    kind: Hashable = type(thing).__mro__
    if isinstance(thing, _PLAIN):
        return kind, thing if thing == thing else "nan"
    if isinstance(thing, type | ModuleType):
        return thing
    if any(thing is each for each in inside):
        return [thing is each for each in inside].index(True)
    inside = (*inside, thing)
    if isinstance(thing, _ARRAYS) and thing.dtype.kind != "O":
        return str(thing.dtype), thing.shape, np.asarray(thing).tobytes()
    if isinstance(thing, Mapping):
        return kind, tuple((frozen(key, inside), frozen(each, inside)) for key, each in thing.items())
    if isinstance(thing, list | tuple | Set):
        return kind, (frozenset if isinstance(thing, Set) else tuple)(frozen(each, inside) for each in thing)
    if isinstance(thing, MethodType):
        return frozen((thing.__func__, thing.__self__), inside)
    if isinstance(thing, FunctionType):
        seen = _environment(thing)
        # Two functions from one factory differ only in what they enclose, whatever its kind.
        enclosed = [seen.get(name) for name in thing.__code__.co_freevars if "." not in _owner(thing)]
        defaults = frozen((thing.__defaults__, thing.__kwdefaults__, enclosed), inside)
        return thing.__code__, defaults, _constants(seen, thing.__module__, inside)
    if callable(thing) and hasattr(thing, "__wrapped__"):
        return kind, frozen(thing.__wrapped__, inside)
    try:
        state = thing.__reduce_ex__(4)
    except Exception:  # pickling may be refused in any way
        return _Same(thing)
    if isinstance(state, str):
        return _Same(thing)
    return kind, frozen([*state[1:3], *(list(items or ()) for items in state[3:5])], inside)


def _owner(function: FunctionType) -> str:
    """The name of `function` within the function or module that defines it: "Class.method" for a method."""
    return function.__qualname__.rpartition("<locals>.")[2]


def snapshot(thing: object) -> object:
    """A copy that later changes to `thing` do not reach, if it can be copied."""
    try:
        return copy.deepcopy(thing)
    except Exception:  # as in `frozen`
        return thing


class _Attributes:
    """What a user's subclass assigned without declaring a field. To JAX it is one static value."""

    def __init__(self, values: Mapping[str, object]) -> None:
        self.values = dict(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Attributes) and frozen(self.values) == frozen(other.values)

    def __hash__(self) -> int:
        return hash(tuple(self.values))


def _attribute(module: "ValueModule", name: str) -> object:
    own = object.__getattribute__(module, "_attributes").values
    return own[name] if name in own else object.__getattribute__(module, name)


def _built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("degjax", "equinox", "builtins")


def _rebuilt(kind: type[_Module], fields: Mapping[str, object]) -> _Module:
    module = object.__new__(kind)
    vars(module).update(fields)
    return module


class ValueModule(eqx.Module):
    """A module that is hashed and compared by the value of its fields, its further attributes and its code."""

    _attributes: _Attributes = eqx.field(static=True, default=_Attributes({}), init=False)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not _built_in(cls):
            # In a user's class an annotation is only a note, unless it comes with `eqx.field`.
            notes = inspect.get_annotations(cls).items()
            cls.__annotations__ = {k: v for k, v in notes if isinstance(vars(cls).get(k), dataclasses.Field)}
            setattr(cls, "__getattribute__", _attribute)  # noqa: B010

    if not TYPE_CHECKING:
        # Equinox wraps every method it hands out, which would double the time of a small fit.
        __getattribute__ = object.__getattribute__

        def __setattr__(self, name: str, value: object) -> None:
            if name in self.__dataclass_fields__ or _built_in(type(self)):
                super().__setattr__(name, value)
            elif hasattr(getattr(type(self), name, None), "__set__"):
                object.__setattr__(self, name, value)
            else:
                fields = self._fields()
                own = _Attributes(fields["_attributes"].values | {name: value})
                vars(self).clear()
                vars(self).update(fields, _attributes=own)

    def _fields(self) -> dict[str, object]:
        """The whole state, less what is cached."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__ if hasattr(self, name)}
        kind = type(self)
        loose = {
            name: value
            for name, value in vars(self).items()
            if name not in fields
            and name[:2] != "__"
            and not isinstance(getattr(kind, name, None), cached_property)
        }
        return fields | {"_attributes": _Attributes(dict(sorted((loose | self._attributes.values).items())))}

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuilt, (type(self), self._fields())

    def replaced(self, fields: Mapping[str, object]) -> Self:
        """A copy with other values in these fields. Nothing is checked."""
        return _rebuilt(type(self), self._fields() | dict(fields))

    @property
    def _may_change(self) -> bool:
        """Whether a user's code or settings are part of the module."""
        return not _built_in(type(self))

    def _value(self) -> Hashable:
        code = [
            _constants({k: v for k, v in vars(kind).items() if k[:2] != "__"}, kind.__module__, (self,))
            for kind in type(self).__mro__
            if not _built_in(kind)
        ]
        return type(self), frozen(list(self._fields().values()), (self,)), *code

    @cached_property
    def _kept_value(self) -> tuple[Hashable, int]:
        value = self._value()
        return value, hash(value)

    def _key(self) -> tuple[Hashable, int]:
        if self._may_change and "_kept_value" not in vars(self):
            value = self._value()
            return value, hash(value)
        return self._kept_value

    def settled(self) -> Self:
        """A copy that keeps the present value for good."""
        module = self.replaced({name: snapshot(each) for name, each in self._fields().items()})
        vars(module)["_kept_value"] = self._key()
        return module

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, ValueModule) and self._key() == other._key())

    def __hash__(self) -> int:
        return self._key()[1]
