"""From a `History` given as `at=` to the stress that compiled code sees, and back to answers in time."""

import itertools
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Float

from degjax.core.clock import Clock, Timetable, equivalent_levels, running
from degjax.core.contract import FOREVER, AbstractModel, UnitState
from degjax.core.stretches import Stretches, along_track, thinned
from degjax.core.support import POSITIVE, PROBABILITY
from degjax.data.history import History, levels_along
from degjax.errors import Call, ModelError, ModelWarning, Option, suggest, warn
from degjax.life import distribution
from degjax.life.estimate import Estimate
from degjax.life.population import LifeFormula
from degjax.life.quantity import Elements, Formula, Linked, rows_of
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import HostThetas
from degjax.numerics.batching import bucket, concatenate, take
from degjax.numerics.precision import float64

#: The most stretches that a life follows one by one. A longer history is thinned in so many blocks.
_MOST, _BLOCKS = 16_384, 1024
#: The rise in standardised stress from one stretch of a ramp to the next.
_FINEST = 1e-3
#: The most elements evaluated at once, since each carries its own copy of the history.
_SLAB = 256


class HistoryEndsError(ModelError):
    """The answer lies beyond the end of a history that does not repeat."""


class Profile(NamedTuple):
    """A `history` as one model sees it: its `span` of time and, unless its stress is constant, its `timetable`."""

    history: History
    span: float
    timetable: Timetable | None

    @property
    def horizon(self) -> float:
        """The last time that can be asked about."""
        return np.inf if self.history.repeat else self.span * (1 + 1e-9)

    def ends_before(self, what: str) -> HistoryEndsError:
        return HistoryEndsError(
            f"The history ends at {self.span:.6g}, before {what}, and does not repeat. Extend it, or give "
            + Option("repeat", True, of="History")
            + " if it is a cycle. The reliability can be asked for at any time up to its end."
        )


def _shortened(whole: Stretches) -> Stretches:
    """Blocks grow longer with time, so that any life is placed to about the same share of itself."""
    blocks = _BLOCKS
    while len(whole.length) > _MOST and blocks > 1:
        ends = np.unique(np.rint(np.linspace(0, 1, blocks + 1) ** 2 * len(whole.length)).astype(int))
        parts = [thinned(whole.stress[a:b], whole.length[a:b]) for a, b in itertools.pairwise(ends)]
        stress, length = map(np.concatenate, zip(*parts, strict=True))
        if len(length) <= _MOST:
            return Stretches(stress, length, np.zeros(len(length), dtype=np.intp))
        blocks //= 2
    return whole


def _stretches(source: ParameterValues, history: History, time_unit: str | None) -> Stretches:
    model, table = source.model, history.table
    for column in (history.unit, getattr(source.columns, "unit", None)):
        if column is not None and table.has(column) and len(table.labels(column, "Give its label")[1]) > 1:
            raise ModelError(
                f"The history has several labels in column {column!r}, and at= takes one history. Pass the rows of one."
            )
    (track,) = history.tracks(None, time_unit).values()
    given = model.variant(stresses=[each for each in model.stresses if table.has(each.column)])
    for stress in given.stresses:
        stress.check_stated_unit(table)
    levels = np.stack([levels_along(table, each, track, history.between) for each in given.columns], axis=1)
    last = (track.time[-1] - track.time[-2]) / np.ptp(track.time)
    unused = (levels[-1] != levels[-2]).any() and (levels[-1] != levels[0]).any()
    if history.repeat and history.between == "steps" and unused and last > 0.01:
        warn(
            f"The last row of the history only marks its end, so the cycle lasts {np.ptp(track.time):.6g} and no time "
            "is spent at that row's level. If it should be, add a row at the time when the cycle ends, or give each "
            "row its " + Option("duration") + ".",
            ModelWarning,
        )
    ends, where = track.time[[0, -1]], "column {} of the history"
    rise = np.abs(np.diff(levels, axis=0)).sum(0) @ [1 / abs(each.high - each.use) for each in given.stresses]
    own = _shortened(
        along_track(given, track.time, levels, history.between, ends, where, max(_FINEST, 2 * rise / _MOST))
    )
    whole = np.zeros((len(own.length), len(model.stresses)))
    whole[:, np.isin(model.columns, given.columns)] = own.stress
    return own._replace(stress=whole)


@float64
def profile_of(
    source: ParameterValues, history: History, time_unit: str | None
) -> tuple[Profile, Float[np.ndarray, " stresses"]]:
    """The `history` for this source, and the standardised constant stress that has its mean pace."""
    model, theta = source.model, source.theta
    if not model.stresses:
        raise ModelError(
            "The model has no stress, so a history of stress says nothing of its life. Leave at= out."
        )
    if absent := [column for column in model.columns if not history.table.has(column)]:
        text = f"The history has no column {absent[0]!r}"
        if len(absent) == len(model.columns):
            raise ModelError(
                f"{text}, which is a stress of the model. {suggest(absent[0], history.table.headings)}"
            )
        warn(
            f"{text}, so that stress is taken to stay at its use level. Add the column to say so.",
            ModelWarning,
        )
    if (key := (model.stresses, time_unit)) not in history.prepared:
        history.prepared[key] = _stretches(source, history, time_unit)
    whole = cast(Stretches, history.prepared[key])
    (level,), span, count = (
        equivalent_levels(model, theta, whole),
        float(whole.length.sum()),
        len(whole.length),
    )
    if count == 1:
        return Profile(history, span, None), level
    more = bucket(count, 16, 4) - count
    stress, length = np.pad(whole.stress, ((0, more), (0, 0)), "edge"), np.pad(whole.length, (0, more))
    timetable = Timetable(stress, length, Clock(length, length))
    ages = np.asarray(timetable.ages(model, theta, level))
    if not model.keeps_clock:
        # Slow stretches in which a unit still scatters get more room on the scale than their wear would give them.
        pace, scatter = (
            np.asarray(log(theta, stress)) + 0 * length for log in (model.log_pace, model.log_scatter_pace)
        )
        more = np.exp(scatter - scatter[pace.argmax()] + pace.max() - model.log_pace(theta, level))
        variances = np.maximum(ages, length * more)
        ages = (ages + variances * ages.sum() / variances.sum()) / 2
    return Profile(history, span, timetable._replace(scale=Clock(running(length), running(ages)))), level


def under(states: UnitState, timetable: Timetable | None) -> UnitState:
    """`states`, with one `timetable` for all their units."""
    count = len(states.distance)
    shared = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), timetable)
    return states._replace(history=shared)


@float64
def check_followed(source: ParameterValues, state: UnitState, timetable: Timetable, method: str) -> None:
    """Refuse a model that has no life under this `timetable`, and warn if it has only a rough one."""
    if not source.model.follows_history:
        _check_clock(source, state, timetable, method)
    if method == "exact":
        for text in source.model.history_cautions(source.theta, timetable.stress, float(state.distance)):
            warn(text, ModelWarning)


def _check_clock(source: ParameterValues, state: UnitState, timetable: Timetable, method: str) -> None:
    """Refuse a model that knows nothing of histories, unless its lives at their extremes differ only in pace."""
    model, theta = source.model, source.theta[None]
    constants, stress = (model.structure, method), np.asarray(timetable.stress)
    levels = np.vstack([state.stress, stress[stress.argmin(0)], stress[stress.argmax(0)]])
    states = take(take(state, None), np.zeros(3 * len(levels), dtype=int))._replace(
        stress=levels.repeat(3, 0)
    )
    asked = rows_of((states, np.tile([0.05, 0.5, 0.95], len(levels))))
    lives = Formula("life", POSITIVE, (len(levels), 3), distribution.log_quantile, constants, asked).linked(
        theta
    )[0][0]
    ages = lives + np.asarray(model.log_pace(source.theta, levels))[:, None]
    if not np.isclose(ages, ages[0], rtol=0, atol=1e-4).all():
        raise ModelError(
            f"{type(model).__name__} has no life under a "
            + Call("History")
            + ": in this model stress changes more than how fast time runs, so lives at constant stress do not say "
            "what happens when it changes. Ask at a constant stress, or use a model in which stress multiplies only "
            "the rate."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangingFormula(LifeFormula):
    """A feature of a life under a history. If it is computed on a `scale`, it is brought back to time."""

    scale: Clock | None = None

    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        if len(which) > _SLAB:
            slabs = (slice(first, first + _SLAB) for first in range(0, len(which), _SLAB))
            return concatenate([self.paired(thetas[each], which[each], gradient) for each in slabs])
        values, gradients = LifeFormula.paired(replace(self, backward=False), thetas, which, gradient)
        if self.scale is not None:
            known = np.isfinite(values)
            gradients[known] *= self.scale.stretch(values[known])[:, None]
            values[known] = np.log(self.scale.time_at(np.exp(values[known])))
        return values, gradients


@dataclass(frozen=True, eq=False, kw_only=True)
class Chords(ChangingFormula):
    """Quantiles on a scale, from chords through the log-odds of failure at three fixed `times` for each.

    A quantile that ripples with every cycle has no profile that can be followed. This one is smooth in theta, and is
    the same at the estimate and near the ends of its interval.
    """

    log_ages: Float[np.ndarray, "3 elements"]
    times: Float[np.ndarray, "3 elements"]

    @classmethod
    def through(cls, quantiles: ChangingFormula, wald: Estimate, scale: Clock) -> ChangingFormula:
        ages = np.reshape([wald.lower, wald.value, wald.upper], (3, -1))
        known = np.isnan(np.nan if quantiles.certain is None else quantiles.certain)
        if not ((ages[0] > 0) & (ages[0] < ages[1]) & np.isfinite(ages[2]) | ~known).all():
            return quantiles
        ages = np.where(known, ages, [[1.0], [2.0], [3.0]])
        own = {each.name: getattr(quantiles, each.name) for each in fields(quantiles)}
        return cls(**own, log_ages=np.log(ages), times=np.asarray(scale.time_at(ages)))

    @np.errstate(all="ignore")
    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        def alive(times: Float[np.ndarray, " elements"]) -> Linked:
            return ChangingFormula(
                self.name,
                PROBABILITY,
                self.shape,
                distribution.logit_reliability,
                self.constants,
                lambda some: (self.items(some)[0], times[some]),
                self.certain,
            ).paired(thetas, which, gradient)

        p, ages = self.items(which)[1], self.log_ages[:, which]
        odds, slopes = map(np.array, zip(*map(alive, self.times), strict=True))
        miss = odds[1] - np.log((1 - p) / p)
        side, rows = np.where(miss > 0, 2, 0), np.arange(len(which))
        fall, width = odds[1] - odds[side, rows], ages[side, rows] - ages[1]
        share = (miss / fall)[:, None]
        gradients = (width / fall)[:, None] * ((1 - share) * slopes[1] + share * slopes[side, rows])
        failed = odds[1] == -np.inf
        return np.where(failed, -np.inf, ages[1] + share[:, 0] * width), np.where(
            failed[:, None], 0.0, gradients
        )


def in_time(estimate: Estimate, scale: Clock) -> Estimate:
    """An estimate that was made on a `scale`."""
    ages = np.array([estimate.value, estimate.lower, estimate.upper])
    inside = np.clip(ages, np.exp(-FOREVER), np.exp(FOREVER))
    value, lower, upper = np.where(ages == inside, times := scale.time_at(inside), ages)
    error = estimate.std_error * scale.stretch(np.log(inside[0])) * np.asarray(times)[0] / inside[0]
    return replace(estimate, value=value, std_error=error, lower=lower, upper=upper)


class Equivalent(dict[str, float]):
    """The constant levels that wear as much as a `history`. Given as `at=`, they stand for that history."""

    history: History

    @classmethod
    def of(
        cls, history: History, model: AbstractModel, stress: Float[np.ndarray, " stresses"]
    ) -> "Equivalent":
        pairs = zip(model.stresses, stress, strict=True)
        levels = cls({each.column: float(f"{each.physical(x):.12g}") for each, x in pairs})
        levels.history = history
        return levels
