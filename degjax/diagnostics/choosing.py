"""Choosing a model: candidates ranked by AIC, profile likelihood curves, and fits unit by unit."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from degjax.core.contract import Model
from degjax.data.failures import Failures
from degjax.data.gauge import finite
from degjax.data.readings import Data
from degjax.diagnostics.comparable import measure_mismatch, mismatch
from degjax.diagnostics.dependence import misfits
from degjax.diagnostics.ratio import likelihood_ratio
from degjax.diagnostics.significance import paths_of
from degjax.errors import DataError, DegjaxError, DegjaxWarning, ModelError, suggest
from degjax.families.process.blocks import PreparedIncrements
from degjax.inference import intervals, profile
from degjax.life.derived import quantity_of
from degjax.life.quantity import Quantity
from degjax.numerics.batching import take
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit

__all__ = ["by_unit", "compare", "likelihood_ratio", "profile_curve"]

_HALF_CURVE = 12  # points on each side of the estimate


class _Fits(dict[Any, "Fit"]):
    """Fits that travel with a table. pandas deep-copies `attrs` at every step, and a fit never changes."""

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(self)


class _Attempt(NamedTuple):
    fit: "Fit | None"
    notes: list[str]


def _attempt(model: Model, data: Any) -> _Attempt:
    """A fit and what it would warn of, or the reason there is none."""
    from degjax.inference.fitting import fit

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DegjaxWarning)
        try:
            found = fit(model, data, check=False)
        except DegjaxError as error:
            return _Attempt(None, [f"Not fitted: {error}"])
        except Exception as error:  # a user's own process can fail in any way
            return _Attempt(None, [f"Not fitted: {type(error).__name__}: {error}"])
    return _Attempt(found, list(dict.fromkeys(str(each.message) for each in caught)))


def _names(models: list[Model]) -> list[str]:
    """Each model as it is written, less the stresses if all have the same."""
    alike = len({model.stresses for model in models}) == 1
    names: list[str] = []
    for model in models:
        name = repr(model.variant(stresses=()) if alike else model).replace("()", "")
        repeats = sum(earlier == name or earlier.startswith(f"{name} #") for earlier in names)
        names.append(f"{name} #{repeats + 1}" if repeats else name)
    return names


def _candidates(models: Any, data: Any) -> dict[Any, _Attempt]:
    from degjax.inference.fitting import Fit

    listed = isinstance(models, Iterable) and not isinstance(models, str)
    entries = list(models.values() if isinstance(models, Mapping) else models) if listed else []
    if not entries:
        raise ModelError(
            "dj.compare takes a list of models, or a dict of name to model, such as "
            f"[dj.Gamma(), dj.Wiener()]; not {models if listed else type(models).__name__}."
        )
    for entry in entries:
        if not isinstance(entry, Model | Fit):
            raise ModelError(f"Each candidate must be a model, such as dj.Gamma(), or a fit; not {entry!r}.")
    if any(isinstance(entry, Model) for entry in entries) and not isinstance(data, Data | Failures):
        raise DataError(
            f"dj.compare needs data from dj.read(...) or dj.read_failures(...), not {type(data).__name__}."
        )
    names = (
        list(models)
        if isinstance(models, Mapping)
        else _names([entry.model if isinstance(entry, Fit) else entry for entry in entries])
    )
    return {
        name: _Attempt(entry, []) if isinstance(entry, Fit) else _attempt(entry, data)
        for name, entry in zip(names, entries, strict=True)
    }


def _comparable_groups(fits: dict[Any, "Fit"], data: Any) -> list[list[Any]]:
    """Names whose likelihoods are comparable, each group in order of AIC and the one to rank first."""
    groups: list[list[Any]] = []
    for name, fit in fits.items():
        for members in groups:
            if mismatch(fit, fits[members[0]]) is None:
                members.append(name)
                break
        else:
            groups.append([name])

    def precedence(members: list[Any]) -> tuple[bool, bool, int]:
        ours = data is None or any(fits[name].data is data for name in members)
        return not ours, not fits[members[0]].model.normalised, -len(members)

    return [sorted(members, key=lambda name: fits[name].aic) for members in sorted(groups, key=precedence)]


def compare(models: Iterable[Any] | Mapping[Any, Any], data: Any = None) -> pd.DataFrame:
    """Fit each candidate to `data` and rank them by AIC, best first.

    Only likelihoods of one kind are ranked: the largest group of exact ones. Any other candidate, and any
    that cannot be fitted, follows with no rank or AIC and with the reason in `note`. What `fit` would warn of
    is in `note` too. `weight` is the Akaike weight, and `table.attrs["fits"]` maps each name to its fit.

    Args:
        models: A list of models, or a dict of name to model. A fit may stand for a model.
        data: From `read` or `read_failures`. Not needed if every candidate is a fit.
    """
    attempts = _candidates(models, data)
    fits = {name: attempt.fit for name, attempt in attempts.items() if attempt.fit is not None}
    groups, rows = _comparable_groups(fits, data), {}
    for members in groups:
        best = fits[groups[0][0]]
        for place, name in enumerate(members):
            fit, notes = fits[name], attempts[name].notes + misfits(fits[name])
            row: dict[str, Any] = {"parameters": fit.model.free.sum(), "log_likelihood": fit.log_likelihood}
            if members is groups[0]:
                row |= {"rank": place + 1, "aic": fit.aic, "delta_aic": fit.aic - best.aic}
            else:
                peers = ", ".join(str(other) for other in members if other != name)
                among = f" Its AIC, {fit.aic:.2f}, ranks only against {peers}." if peers else ""
                notes.insert(0, f"Not comparable with the ranked models: {mismatch(fit, best)}.{among}")
            rows[name] = row | {"note": " ".join(notes)}
    rows |= {name: {"note": attempt.notes[0]} for name, attempt in attempts.items() if name not in fits}

    numbers = dict.fromkeys(["log_likelihood", "aic", "delta_aic", "weight"], float)
    kinds = {"rank": "Int64", "parameters": "Int64"} | numbers
    index = pd.Index(list(rows), name="model", tupleize_cols=False)
    table = pd.DataFrame(list(rows.values()), index=index, columns=[*kinds, "note"]).astype(kinds)
    odds = np.exp(-table["delta_aic"] / 2)
    table["weight"] = odds / odds.sum()
    table.attrs["fits"] = _Fits(fits)
    return table


def _span(fit: "Fit", quantity: Quantity, level: float) -> np.ndarray:
    """Values about the estimate that reach a little beyond the profile interval at `level`."""
    profiles = intervals.profiles_of(fit, quantity)
    fall = 1.7 * profile.cutoff(fit.model, fit.model.prepare(fit.data), level)
    centre, usual = profiles.centre[0], np.sqrt(fall) * min(profiles.error[0], 2.0)
    ends = [profiles.bound(side, fall)[0] for side in (-1.0, 1.0)]
    low, high = np.where(np.isfinite(ends), ends, [centre - usual, centre + usual])
    if quantity.support.folded:
        low = max(low, 0.0) if np.isfinite(ends[0]) else 0.0
    halves = [np.linspace(end, centre, _HALF_CURVE + 1) for end in (low, high)]
    return np.unique(quantity.support.natural(np.concatenate(halves)))


def _values(values: Any, quantity: Quantity) -> np.ndarray:
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise ModelError(f"values must be a list of values of the {quantity.name}, not {values!r}.")
    return np.array(
        [finite("Each of values", each) for each in np.atleast_1d(np.array(values, dtype=object))]
    )


_Curve = list[tuple[float, np.ndarray, str]]  # the log-likelihood, theta and a note, for each value


def _refitted(fit: "Fit", name: str, values: np.ndarray) -> _Curve:
    """A fit at each value of a parameter. A grid may cross values that it cannot take, such as a power of ½."""
    curve: _Curve = []
    refusals = []
    for value in values:
        try:
            found, notes = _attempt(fit.model.fix({name: value}), fit.data)
        except ModelError as error:
            found, notes = None, [str(error)]
            refusals.append(error)
        if found is not None and (reason := measure_mismatch(found, fit)):
            found, notes = None, [f"Not comparable with the fit: {reason}."]
        missing = (np.nan, np.full(len(fit.theta), np.nan), " ".join(notes))
        curve.append(missing if found is None else (found.log_likelihood, found.theta, ""))
    if len(refusals) == len(values):
        raise refusals[0]
    return curve


def _followed(fit: "Fit", quantity: Quantity, values: np.ndarray) -> _Curve:
    """Points on the ridge of a quantity, each reached from its neighbour nearer the estimate."""
    if outside := [value for value in values if not quantity.support.contains(value)]:
        raise ModelError(f"The {quantity.name} must be {quantity.support}, not {outside[0]:g}.")
    profiles, only = intervals.profiles_of(fit, quantity), np.zeros(1, dtype=int)
    wanted, centre = quantity.support.linked(values), profiles.centre[0]
    lost = (np.nan, np.full(len(fit.theta), np.nan), "The profile could not be followed to this value.")
    curve: _Curve = [lost] * len(values)
    nearer: dict[bool, np.ndarray] = {}
    for k in np.argsort(np.abs(wanted - centre)):
        target = wanted[k : k + 1]
        start = nearer.get(wanted[k] > centre, profiles.first_guess(target, only))
        for _ in range(12):
            # The ridge is met a little short of its target, so the target moves out by the shortfall.
            ridge = profiles.ridge(target, profiles.surface.off_boundary(start), only)
            if not ridge.ok[0]:
                break
            short, start = wanted[k] - ridge.value[0], ridge.position
            if abs(short) < 1e-4 * min(profiles.error[0], 2.0):
                height = fit.log_likelihood - (ridge.fall[0] + ridge.slope[0] * short) / 2
                curve[k] = (height, profiles.surface.natural(start)[0], "")
                nearer[wanted[k] > centre] = start
                break
            target = target + short
    return curve


@float64
def profile_curve(fit: "Fit", what: Any, values: Any = None, *, level: float = 0.95) -> pd.DataFrame:
    """The highest log-likelihood at each value of a parameter or quantity, and the parameters that reach it.

    `statistic` is twice the fall from the maximum. The profile interval at `level` is where it is below
    `table.attrs["cutoff"]`. A value at which no maximum is found has its reason in `note`.

    Args:
        what: A row of `summary()` by name, a JAX function of the dict of parameters, or a quantity of life
            such as `Quantile(0.1, threshold=50)`.
        values: Where to evaluate the curve. By default, 25 values that span the interval.
    """
    if not 0 < finite("level", level) < 1:
        raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")
    model = fit.model
    of_life = hasattr(what, "label") and hasattr(what, "quantity")
    quantity = quantity_of(model, what.quantity(fit) if of_life else what)
    if quantity.size != 1:
        raise ModelError(f"A profile is of one number, but there are {quantity.size} {quantity.name}.")
    estimate = intervals.wald(fit, quantity, level)
    is_parameter = isinstance(what, str) and what in model.names
    if what in model.fixed if is_parameter else not np.all(estimate.std_error > 0):
        raise ModelError(
            f"The {quantity.name} is fixed, or depends on no estimated parameter, so it has no profile. "
            "Fit the model with it free."
        )
    values = _span(fit, quantity, level) if values is None else _values(values, quantity)
    curve = _refitted(fit, what, values) if is_parameter else _followed(fit, quantity, values)
    heights, thetas, notes = (np.array(each) for each in zip(*curve, strict=True))
    statistic = 2 * (fit.log_likelihood - heights)
    higher = statistic < -1e-3
    table = pd.DataFrame(
        {
            "value": values,
            "log_likelihood": heights,
            "statistic": np.where(higher, statistic, np.maximum(statistic, 0)),
        }
        | dict(zip(model.names, thetas.T, strict=True))
        | {"note": np.where(higher, "Higher than the fit, which is therefore a local maximum.", notes)}
    )
    cutoff = profile.cutoff(model, model.prepare(fit.data), level)
    value = float(np.ravel(estimate.value)[0])
    table.attrs.update(name=quantity.name, estimate=value, level=level, cutoff=cutoff)
    return table


def _one_unit(layout: PreparedIncrements, process: Any, unit: int, rows: slice) -> PreparedIncrements:
    spans = layout.spans
    of_rows = ("level", "length", "offset", "spell", "limit", "end")
    spans = spans._replace(
        unit=np.zeros(rows.stop - rows.start, dtype=np.intp),
        spells=take(spans.spells, [unit]),
        exact_start=spans.exact_start[[unit]],
        **{name: take(getattr(spans, name), rows) for name in of_rows},
    )
    return PreparedIncrements(process, spans).observe(take(layout.values, rows))


@float64
def by_unit(fit: "Fit", *, hold: str | Iterable[str] = (), at_use: bool = False) -> pd.DataFrame:
    """Each unit's own estimates, one row a unit, with the reason in `note` where there are none.

    The parameters are those at the stress in the row: the unit's own, or use conditions if it ran at several.
    Slopes stay as in `fit`, since one unit can say little of them.

    Args:
        hold: Further parameters to keep as in `fit`, such as "time_power".
        at_use: Refers every unit's parameters to use conditions, so that all rows can be compared.
    """
    from degjax.inference.fitting import maximum

    process, layout = paths_of(fit, "A fit unit by unit")
    held = [hold] if isinstance(hold, str) else list(hold)
    if unknown := [name for name in held if name not in process.names]:
        raise ModelError(
            f"There is no parameter {unknown[0]!r} to hold. {suggest(unknown[0], process.names)}"
        )
    held += [*process.fixed, *(name for name in process.names if ":" in name)]
    alone = process.variant(fixed={}).replaced({"unit_variation": False})
    alone = alone.fix({name: fit.params[name] for name in held if name != "unit_cv"})
    if not alone.free.any():
        raise ModelError("Every parameter is fixed or held, so there is nothing to fit. Hold fewer.")

    spans, data, rows = layout.spans, fit.data, []
    shown = [name for name in alone.names if ":" not in name]
    physical = {column: data.column(column) for column in process.columns}
    edges = np.searchsorted(spans.unit, np.arange(layout.units + 1))
    for unit in range(layout.units):
        own = slice(edges[unit], edges[unit + 1])
        row: dict[str, Any] = {"increments": own.stop - own.start, "note": ""}
        rows.append(row)
        if own.stop == own.start:
            row["note"] = "Not fitted: the unit has fewer than two readings."
            continue
        levels = spans.level[own]
        constant = not at_use and (levels == levels[0, 0]).all()
        stress = spans.levels[levels[0, 0]] * constant
        last = data.increments.last[own.start]
        row |= {
            each.column: physical[each.column][last] if constant else each.use for each in process.stresses
        }
        try:
            theta, _, row["log_likelihood"], weak = maximum(alone, _one_unit(layout, alone, unit, own))
        except DegjaxError as error:
            row["note"] = f"Not fitted: {error}"
            continue
        values = dict(zip(alone.names, theta, strict=True)) | alone.at_stress(theta, stress)
        row |= {name: float(values[name]) for name in shown}
        row["note"] = f"The data only weakly identify {', '.join(weak)}." if weak else ""
    columns = [*process.columns, *shown, "increments", "log_likelihood", "note"]
    return pd.DataFrame(rows, index=pd.Index(data.units, name=data.columns.unit), columns=columns)
