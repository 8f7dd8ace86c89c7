"""Candidate models, ranked by AIC."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from degjax.core.contract import AbstractModel
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.diagnostics.comparable import mismatch
from degjax.diagnostics.table import misfits
from degjax.errors import DataError, DegjaxError, ModelError, intercepting, joined
from degjax.inference.maximum import Maximum

Candidate: TypeAlias = AbstractModel | Maximum
Name = TypeVar("Name", bound=Hashable)

#: Models tie if they are within this much of the best AIC. It is the one rule, wherever models are compared.
CLOSE_AIC = 4.0


class _Fits(dict[Hashable, Maximum]):
    """Fits that travel with a table. pandas deep-copies `attrs` at every step, and a fit never changes."""

    def __deepcopy__(self, memo: dict[int, Self]) -> Self:
        return type(self)(self)


class Attempt(NamedTuple):
    fit: Maximum | None
    notes: list[str]


def attempt(candidate: Candidate, data: Data | Failures | None) -> Attempt:
    """A fit and what it would warn of, or the reason there is none."""
    if isinstance(candidate, Maximum):
        return Attempt(candidate, [])
    if not isinstance(data, Data | Failures):
        raise DataError(
            f"dj.compare needs data from dj.read(...) or dj.read_failures(...), not {type(data).__name__}."
        )
    caught: list[Warning] = []
    with intercepting(caught.append):
        try:
            return Attempt(Maximum.find(candidate, data), list(dict.fromkeys(map(str, caught))))
        except DegjaxError as error:
            return Attempt(None, ["Not fitted: " + str(error)])
        except Exception as error:  # a user's own model can fail in any way
            return Attempt(None, [f"Not fitted: {type(error).__name__}: {error}"])


def _names(models: list[AbstractModel]) -> list[str]:
    """Each model as it is written, less the stresses if all have the same."""
    alike = len({model.stresses for model in models}) == 1
    names: list[str] = []
    for model in models:
        options = ", ".join(f"{name}={value!r}" for name, value in model.options().items())
        bare = f"{type(model).__name__}({options})" + f".fix({model.fixed})" * bool(model.fixed)
        name = (bare if alike else repr(model)).replace("()", "")
        repeats = sum(earlier == name or earlier.startswith(f"{name} #") for earlier in names)
        names.append(f"{name} #{repeats + 1}" if repeats else name)
    return names


def _named(models: Iterable[Candidate] | Mapping[Name, Candidate]) -> Mapping[Hashable, Candidate]:
    listed = isinstance(models, Iterable) and not isinstance(models, str)
    entries = list(models.values() if isinstance(models, Mapping) else models) if listed else []
    if not entries:
        raise ModelError(
            "dj.compare takes a list of models, or a dict of name to model, such as "
            f"[dj.Gamma(), dj.Wiener()]; not {models if listed else type(models).__name__}."
        )
    if wrong := [entry for entry in entries if not isinstance(entry, Candidate)]:
        raise ModelError(f"Each candidate must be a model, such as dj.Gamma(), or a fit; not {wrong[0]!r}.")
    if isinstance(models, Mapping):
        return dict(zip(models, entries, strict=True))
    names = _names([entry.model if isinstance(entry, Maximum) else entry for entry in entries])
    return dict(zip(names, entries, strict=True))


def _comparable_groups(fits: dict[Hashable, Maximum], data: Data | Failures | None) -> list[list[Hashable]]:
    """Names whose likelihoods are comparable, each group in order of AIC and the one to rank first."""
    groups: list[list[Hashable]] = []
    for name, fit in fits.items():
        for members in groups:
            if mismatch(fit, fits[members[0]]) is None:
                members.append(name)
                break
        else:
            groups.append([name])

    def precedence(members: list[Hashable]) -> tuple[bool, bool, int]:
        ours = data is None or any(fits[name].data is data for name in members)
        return not ours, not fits[members[0]].model.normalised, -len(members)

    return [sorted(members, key=lambda name: fits[name].aic) for members in sorted(groups, key=precedence)]


def compare(
    models: Iterable[Candidate] | Mapping[Name, Candidate], data: Data | Failures | None = None
) -> pd.DataFrame:
    """The table of `degjax.compare`. Only the largest group of exact likelihoods of one kind is ranked."""
    attempts = {name: attempt(candidate, data) for name, candidate in _named(models).items()}
    fits = {name: each.fit for name, each in attempts.items() if each.fit is not None}
    groups, rows, notes = _comparable_groups(fits, data), {}, {}
    for members in groups:
        best = fits[groups[0][0]]
        for place, name in enumerate(members):
            fit, notes[name] = fits[name], attempts[name].notes + misfits(fits[name])
            count = fit.model.free.sum() + fit.model.prepare(fit.data).further_parameters
            rows[name] = row = {"parameters": count, "log_likelihood": fit.log_likelihood}
            if members is groups[0]:
                row |= {"rank": place + 1, "aic": fit.aic, "delta_aic": fit.aic - best.aic}
            else:
                peers = ", ".join(str(other) for other in members if other != name)
                among = f" Its AIC, {fit.aic:.2f}, ranks only against {peers}." if peers else ""
                notes[name].insert(0, f"Not comparable with the ranked models: {mismatch(fit, best)}.{among}")
    notes |= {name: each.notes for name, each in attempts.items() if name not in fits}

    numbers = dict.fromkeys(["log_likelihood", "aic", "delta_aic", "weight"], float)
    kinds = {"rank": "Int64", "parameters": "Int64"} | numbers
    index = pd.Index(list(notes), name="model", tupleize_cols=False)
    table = pd.DataFrame([rows.get(name, {}) for name in notes], index, list(kinds)).astype(kinds)
    table["note"] = pd.Series([joined(" ", each) for each in notes.values()], index, dtype=object)
    odds = np.exp(-table["delta_aic"] / 2)
    table["weight"] = odds / odds.sum()
    table.attrs["fits"] = _Fits(fits)
    return table
