"""The life of a new unit, or the remaining life of units in service."""

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.clock import Clock
from degjax.core.contract import UnitState
from degjax.core.support import POSITIVE, PROBABILITY
from degjax.data.history import History
from degjax.data.starts import Starts
from degjax.errors import ModelError, ModelWarning, warn
from degjax.life import changing, distribution, population, words
from degjax.life.answer import LifeAnswer, conditions_in_words, failure_in_words, unit_in_words
from degjax.life.changing import ChangingFormula, Chords, HistoryEndsError, Profile
from degjax.life.conditions import At, checked_arguments, conditions_ahead
from degjax.life.display import Printed
from degjax.life.dying import other_failures
from degjax.life.estimate import Estimate, IntervalOptions, two_sided
from degjax.life.population import LifeFormula
from degjax.life.quantity import Quantity
from degjax.life.threshold import Threshold, goal_of, share_of_start
from degjax.life.time_unit import headed, per, unit_of, with_unit
from degjax.life.values import ParameterValues
from degjax.numerics import caps
from degjax.numerics.batching import take
from degjax.numerics.scalars import positive, share

#: An estimate, or for a fleet a table of them.
Answer: TypeAlias = Estimate | pd.DataFrame

#: A threshold that a smaller share of units ever reach is one that none does.
_UNREACHED = 1e-6
#: The mean needs a history that lasts until no more than this share of units still work.
_OUTLASTING = 1e-4
_FORMULAS = {
    "quantile": distribution.log_quantile,
    "mean": distribution.log_mean,
    "reliability": distribution.logit_reliability,
    "density": distribution.log_density,
    "hazard": distribution.log_hazard,
}
#: The kinds of answer that are times. The others are asked at a time.
TIMES = ("quantile", "mean")


@dataclass(frozen=True, eq=False, repr=False)
class Lifetime(Printed):
    """The time until a unit first reaches the threshold, at constant stress or under a `History`.

    `quantile`, `mean`, `reliability`, `density` and `hazard` each give an `Estimate`, whose interval shows how well
    the parameters are known; the scatter of single lives lies between two quantiles. They take `level=`, `side=`
    and, from a fit, `interval="wald"`, `"profile"` or `"bootstrap"` (with `replicates=`, `seed=` and `progress=`).
    For a fleet each gives a DataFrame with one row for each unit.
    """

    source: ParameterValues
    states: UnitState  # with a leading axis over the units
    threshold: float | None
    at: Mapping[str, float]
    method: str
    #: For units in service: the `time` and `reading` of each one's last reading, and whether it has `failed`.
    units: pd.DataFrame | None = None
    #: The threshold and the start of a new unit, as they were given.
    request: tuple[Threshold | None, float | None] = (None, None)
    #: Under a history, whose equivalent constant stress is then in `at`.
    profile: Profile | None = None
    #: That of the readings of units in service.
    own_time_unit: str | None = None

    @property
    def time_unit(self) -> str | None:
        """The unit of this life, such as "hours", if the data or the name of their time column state it."""
        return unit_of(self.source) or self.own_time_unit

    @property
    def goal(self) -> str:
        """The threshold in words."""
        if (left := share_of_start(self.request[0])) is not None:
            return f"{words.percent(left)} of the start"
        return "" if self.threshold is None else f"{self.threshold:.8g}"

    def timed(self, time: float) -> str:
        return with_unit(f"{time:.6g}", self.time_unit)

    def under(self, profile: Profile | None) -> "Lifetime":
        """This life at an equivalent stress, put under the history that it stands for."""
        if profile is None:
            return self
        working = np.flatnonzero(~np.atleast_1d(self.failed))
        if profile.timetable is not None and len(working):
            nearest = take(self.states, working[np.argmin(self.states.distance[working])])
            changing.check_followed(self.source, nearest, profile.timetable, self.method)
        return replace(self, states=changing.under(self.states, profile.timetable), profile=profile)

    def on_scale(self, scale: Clock | None) -> "Lifetime":
        """This life with another's `scale`, so that their quantiles can be pooled on it."""
        if scale is None or self.profile is None or self.profile.timetable is None:
            return self
        return replace(self, states=changing.under(self.states, self.profile.timetable._replace(scale=scale)))

    @property
    def history(self) -> History | None:
        """The history that was given as `at=`, if one was."""
        return None if self.profile is None else self.profile.history

    @property
    def equivalent_stress(self) -> dict[str, float]:
        """The constant level of each stress at which exposure builds up as fast as it does over the whole history."""
        return dict(self.at)

    @property
    def scale(self) -> Clock | None:
        """The clock on which quantiles and their intervals are found, if that is not time itself."""
        return None if self.states.history is None else take(self.states.history.scale, 0)

    @property
    def distance(self) -> float:
        """How far a typical new unit is from the threshold, on the modelled scale."""
        return float(self.states.distance[0])

    @property
    def starts(self) -> Starts | None:
        """The starts that this life is mixed over, if the model has no parameter for them."""
        return None if self.states.spread is None else self.source.starts

    @property
    def open_ended(self) -> bool:
        return population.open_ended(self.source.model, self.states)

    @property
    def single(self) -> "Lifetime":
        """This life under one model: the leading one, if there are several."""
        return self

    @property
    def fleet(self) -> bool:
        return self.units is not None and len(self.units) > 1

    @property
    def failed(self) -> bool | pd.Series:
        """Whether the unit has already reached the threshold, so that its remaining life is 0."""
        if self.units is None:
            return False
        return self.units["failed"].copy() if self.fleet else bool(self.units["failed"].iloc[0])

    @cached_property
    def ends(self) -> Float[np.ndarray, "2 units"]:
        """Each unit's chance of failing at once, and of never failing, at `source.params`."""
        if not self.open_ended:
            return np.zeros((2, len(self.states.distance)))
        odds = self.source.centre(self.formula("reliability", [0.0, np.inf]))
        return PROBABILITY.natural(np.clip(odds.reshape(-1, 2).T * [[-1], [1]], -700, 700))

    @property
    def never_fail(self) -> float | pd.Series:
        """The share of units that never reach the threshold. `reliability(np.inf)` gives it with an interval."""
        if self.units is not None and self.fleet:
            return pd.Series(self.ends[1], self.units.index, name="never_fail")
        return float(self.ends[1, 0])

    def check_reached(self) -> None:
        if self.source.model.levels_off and self.ends[1, 0] > 1 - _UNREACHED:
            raise ModelError(
                f"No unit reaches the threshold {self.threshold:g}: the wear levels off before it, so there is no "
                "life to give. Check the threshold, and whether the readings really level off."
            )

    def _explain(self, estimate: Estimate) -> None:
        """Say why an answer is 0 or infinite."""
        values = np.reshape(estimate.value, (len(self.states.distance), -1))
        doubt = " For what the data allow, ask for the reliability at a time." * (estimate.interval != "none")
        if (endless := np.isinf(values).any(1)).any():
            if self.fleet:
                reason = f"{endless.sum()} of the units may never reach the threshold (see `never_fail`)"
            elif (share := self.ends[1, 0]) > distribution.NEGLIGIBLE:
                reason = f"the chance that a unit never reaches the threshold is {100 * share:.3g} %"
            else:
                reason = "some units may take very much longer than the rest"
            warn(f"An infinite life is given as the {estimate.name}, because {reason}.{doubt}", ModelWarning)
        if self.units is None and (values == 0).any():
            warn(
                f"A life of 0 is given as the {estimate.name}, because {100 * self.ends[0, 0]:.3g} % of new units are "
                "already past the threshold.",
                ModelWarning,
            )

    def quantity(self, kind: str, argument: ArrayLike | None = None) -> Quantity:
        """The "quantile" at probabilities, the "mean", or the "reliability", "density" or "hazard" at times."""
        if self.profile is not None and kind not in TIMES:
            latest = checked_arguments(kind, argument).max()
            if latest > self.profile.horizon:
                raise self.profile.ends_before(f"the time {self.timed(latest)} that was asked about")
        found = self.formula(kind, argument)
        if self.fleet and kind == "quantile" and self.profile is not None and not self.profile.history.repeat:
            # The curves of a fleet are drawn straight from these, with no estimate in between.
            times = np.exp(self.source.centre(found, False))
            if (np.isfinite(times) & (times > self.profile.horizon)).any():
                raise self.profile.ends_before(f"the {found.name}")
        return found

    def formula(self, kind: str, argument: ArrayLike | None, on_scale: bool = False) -> Quantity:
        """`quantity`, where any history goes on past its end. A quantile may be left on the `scale`."""
        arguments = np.ones(()) if kind == "mean" else checked_arguments(kind, argument)
        flat, states, count = arguments.ravel(), self.states, len(self.states.distance)
        caps.ANSWERS.check("The units × the times or shares asked about", count * flat.size, ModelError)
        certain = np.full((count, flat.size), np.nan)
        if kind == "reliability" and not self.open_ended:
            certain[:, flat == 0] = np.inf
        if kind == "density" or (kind == "reliability" and not self.source.model.open_ended):
            certain[:, np.isinf(flat)] = -np.inf
        certain[np.atleast_1d(self.failed)] = np.inf if kind == "hazard" else -np.inf
        life = "life" if self.units is None else "remaining life"
        name = {
            "quantile": f"{life} quantiles" if arguments.ndim else f"{100 * flat[0]:g} % {life}",
            "mean": f"mean {life}",
        }.get(kind, kind if arguments.ndim else f"{kind} at {flat[0]:g}")
        build: Callable[..., LifeFormula] = LifeFormula
        if states.history is not None:
            build = partial(
                ChangingFormula, scale=self.scale if kind == "quantile" and not on_scale else None
            )
        return build(
            name,
            PROBABILITY if kind == "reliability" else POSITIVE,
            (count,) * self.fleet + arguments.shape,
            _FORMULAS[kind],
            (self.source.model.structure, self.method),
            lambda which: (take(states, which // flat.size), flat[which % flat.size]),
            certain.ravel(),
            self.open_ended and kind in TIMES,
            self.starts,
            kind in TIMES,
            backward=kind == "mean" and self.source.model.mean_in_reverse,
        )

    def _estimate(self, kind: str, argument: ArrayLike | None, level: float, how: IntervalOptions) -> Answer:
        # An interval from a slope must not take the pace of the instant at which the estimate happens to fall.
        by_slope = how.draws is None and how.interval != "bootstrap"
        if kind == "quantile" and by_slope and (scale := self.scale) is not None:
            aged = self.formula(kind, argument, True)
            if (
                how.interval == "profile"
                and not self.source.model.keeps_clock
                and isinstance(aged, ChangingFormula)
            ):
                aged = Chords.through(aged, self.source.estimated(aged, 0.95, IntervalOptions()), scale)
            estimate = changing.in_time(self.source.estimated(aged, level, how), scale)
        else:
            estimate = self.source.estimated(self.quantity(kind, argument), level, how)
        if self.open_ended and kind in TIMES:
            self._explain(estimate)
        return self.tabulate(estimate, kind, argument)

    def _within_history(self, estimate: Estimate, kind: str) -> Estimate:
        """Refuse a life that outlasts its history, and leave open a bound that does."""
        if (profile := self.profile) is None or profile.history.repeat or kind not in TIMES:
            return estimate
        value, upper = np.asarray(estimate.value), np.asarray(estimate.upper)
        late = np.isfinite(value) & (value > profile.horizon)
        if kind == "mean" and np.isfinite(value).any():
            alive = PROBABILITY.natural(self.source.centre(self.quantity("reliability", profile.span)))
            late |= np.isfinite(value) & (alive > _OUTLASTING)
        if late.any():
            raise profile.ends_before(
                f"the {estimate.name}"
                if kind == "quantile"
                else f"nearly all units have failed, as the {estimate.name} needs"
            )
        if not (beyond := np.isfinite(upper) & (upper > profile.horizon)).any():
            return estimate
        note = (
            f"The upper bound of the {estimate.name} lies past the end of the history, at {self.timed(profile.span)}, "
            "so it is left open. Extend the history to close it."
        )
        warn(note, ModelWarning)
        return replace(estimate, upper=np.where(beyond, np.inf, upper), notes=(*estimate.notes, note))

    def in_unit(self, estimate: Estimate, kind: str, argument: ArrayLike | None) -> Estimate:
        """An answer of this `kind`, with its own unit and that of the time it was asked at."""
        if kind in TIMES:
            plain = self.units is None and not np.ndim(estimate.value)
            known = plain and ("MTTF" if kind == "mean" else words.b_life(np.asarray(argument).item()))
            return replace(
                estimate, unit=self.time_unit, label=f"{estimate.name} ({known})" if known else None
            )
        estimate = estimate if np.asarray(argument).ndim else estimate.at_time(self.time_unit)
        return estimate if kind == "reliability" else replace(estimate, unit=per(self.time_unit))

    def tabulate(self, estimate: Estimate, kind: str, argument: ArrayLike | None) -> Answer:
        """`estimate` itself, or for a fleet its table."""
        estimate = self.in_unit(self._within_history(estimate, kind), kind, argument)
        if self.units is None or not self.fleet:
            return estimate
        index, asked = self.units.index, np.asarray(argument)
        if asked.ndim:
            names = [index.name, "p" if kind == "quantile" else "t"]
            index = pd.MultiIndex.from_product([index, asked.ravel()], names=names)
        failed = np.repeat(self.units["failed"].to_numpy(), asked.size)
        table = estimate.summary().set_axis(index).assign(failed=failed)
        if kind == "reliability":
            return headed(table, self.time_unit if asked.ndim else None, "t")
        return headed(table, estimate.unit, "")

    @property
    def doubts(self) -> tuple[str, ...]:
        """All that is known against this life."""
        return (*self.source.doubts, *other_failures(self))

    def answer(
        self,
        p: float = 0.1,
        required: float | None = None,
        level: float = 0.95,
        *,
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
    ) -> LifeAnswer:
        """The life to quote: the time by which a share `p` of new units have failed, with a lower bound.

        Args:
            p: The share failed. The default gives the B10 life.
            required: A life to be met, in the unit of the data. The answer's `verdict` then says whether it is.
            level: The confidence of the one-sided bound.
            interval, replicates, seed: As for `quantile`.

        Examples:
            >>> import degjax as dj
            >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
            >>> fit = dj.fit(dj.Gamma(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)
            >>> answer = fit.lifetime(50).answer(required=12)
            >>> answer.sentence
            'B10 life at 298 K: 18 months; at least 13 months with 95 % confidence.'
            >>> answer.verdict
            'met'
        """
        if self.units is not None:
            raise ModelError(
                'answer() is for the life of a new unit. For units in service, use quantile(p, side="lower").'
            )
        p, required = share("p", p), None if required is None else positive("required", required)
        found = self.quoted(p, level, IntervalOptions(interval, replicates, seed), required)
        return replace(found, concerns=tuple(dict.fromkeys([*self.doubts, *found.concerns])))

    def quoted(
        self, p: float, level: float, how: IntervalOptions, required: float | None = None
    ) -> LifeAnswer:
        """`answer`, with no concerns but those of its interval, for a caller that gathers them itself."""
        found = cast(Estimate, self._estimate("quantile", p, two_sided(level, "lower"), how))
        return LifeAnswer(
            p,
            float(level),
            required,
            found.notes,
            found,
            conditions_in_words(self.source.model, self.at),
            (failure_in_words(self.source, self.request[0]), unit_in_words(self.source, self.time_unit)),
            self.source.premise,
            self.single is self and found.interval != "none",
        )

    def quantile(
        self,
        p: ArrayLike,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> Answer:
        """The time by which a share `p` of units have failed."""
        return self._estimate(
            "quantile", p, level, IntervalOptions(interval, replicates, seed, progress, draws, side)
        )

    def mean(
        self,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> Answer:
        """The mean time to failure."""
        return self._estimate(
            "mean", None, level, IntervalOptions(interval, replicates, seed, progress, draws, side)
        )

    def reliability(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> Answer:
        """The chance that a unit has not failed by time `t`."""
        return self._estimate(
            "reliability", t, level, IntervalOptions(interval, replicates, seed, progress, draws, side)
        )

    def density(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> Answer:
        """The probability density of the life at time `t`, per unit of time."""
        how = IntervalOptions(interval, replicates, seed, progress, draws, side)
        return self._estimate("density", t, level, how)

    def hazard(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> Answer:
        """The failure rate at time `t` among units that still work: the density over the reliability."""
        how = IntervalOptions(interval, replicates, seed, progress, draws, side)
        return self._estimate("hazard", t, level, how)

    def summary(self, level: float = 0.95, *, side: str = "both") -> pd.DataFrame:
        """The 10 %, 50 % and 90 % lives and the mean: with intervals, or for a fleet one row for each unit."""
        parts = {f"{100 * p:g} %": self.quantile(p, level, side=side) for p in (0.1, 0.5, 0.9)}
        parts["mean"] = self.mean(level, side=side)
        tables = {
            name: part.summary() if isinstance(part, Estimate) else part for name, part in parts.items()
        }
        if self.units is not None and self.fleet:
            columns = {name: table["value"] for name, table in tables.items()}
            bounds = {f"{name} {side}": table[side] for name, table in tables.items() if side in table}
            return self.units.assign(**columns, **bounds)
        return pd.concat(list(tables.values()))

    def heading(self) -> list[str]:
        model = self.source.model
        facts = [f"to {self.goal}"] if self.threshold is not None else []
        if self.profile is None:
            facts += [conditions_in_words(model, self.at)] * bool(model.stresses)
        else:
            levels = [float(f"{self.at[column]:.4g}") for column in model.columns]
            runs = "repeats every" if self.profile.history.repeat else "lasts"
            begins = "" if self.units is None else "begins at the last reading and "
            facts += [
                f"under a history that {begins}{runs} {self.timed(self.profile.span)}",
                f"(equivalent to a constant {words.stress_levels(model.stresses, levels)})",
            ]
        facts += ["(Birnbaum-Saunders approximation)"] * (self.method != "exact")
        unit = f", in {self.time_unit}" * bool(self.time_unit)
        doubts = [f"Note: {text}" for text in self.source.interval_notes]
        if self.units is None:
            shares = zip(self.ends[:, 0], ("are past the threshold when new", "never fail"), strict=True)
            notes = [f"{100 * share:.3g} % of units {what}" for share, what in shares if share > _UNREACHED]
            if self.starts is not None:
                notes.insert(
                    0,
                    population.described(
                        self.source.model, self.source.theta, self.source.gauge, self.starts
                    ),
                )
            return [" ".join(["Life", *facts]) + unit, *notes, *doubts]
        if self.fleet:
            lead = f"{len(self.units)} units, {np.sum(self.failed)} of them failed. Remaining life"
        else:
            state = (
                "has already failed"
                if self.failed
                else f"was last read at {self.timed(self.units['time'].iloc[0])}"
            )
            lead = f"Unit {self.units.index[0]} {state}. Remaining life"
        return [" ".join([lead, *facts]) + unit, *doubts]

    def _lines(self) -> list[str]:
        if self.units is not None:
            return self.heading()
        return [self.quoted(0.1, 0.95, IntervalOptions()).sentence, *self.heading()]

    def __repr__(self) -> str:
        try:
            return super().__repr__()
        except HistoryEndsError as error:
            return "\n".join([*self.heading(), str(error)])

    def _repr_html_(self) -> str:
        try:
            return super()._repr_html_()
        except HistoryEndsError:
            return f"<pre>{html.escape(repr(self))}</pre>"


def new_unit(
    source: ParameterValues,
    threshold: Threshold | None,
    at: At,
    start: float | None,
    method: str,
) -> Lifetime:
    levels, stress, profile = conditions_ahead(source, at, method)
    if not source.model.needs_threshold:
        if threshold not in (None, 1) or start not in (None, 0):
            raise ModelError(
                "The latent path of this model starts at 0 and fails at 1. Leave threshold and start out."
            )
        return Lifetime(source, UnitState(stress[None], np.ones(1)), None, levels, method).under(profile)
    goal = goal_of(source, threshold, start)
    asked = None if goal.start is None else np.array(goal.start)
    state = UnitState(stress, np.array(goal.distance), None, goal.rule, asked, goal.spread)
    return Lifetime(
        source, take(state, None), goal.reading, levels, method, request=(threshold, start)
    ).under(profile)
