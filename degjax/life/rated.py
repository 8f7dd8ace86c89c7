"""The stress at which a product just lasts a required time."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.contract import AbstractModel, UnitState
from degjax.core.stress import Stress
from degjax.core.support import REAL
from degjax.errors import ModelError, suggest
from degjax.life import distribution
from degjax.life.conditions import conditions
from degjax.life.dying import warned
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import new_unit
from degjax.life.population import LifeFormula, life_of
from degjax.life.quantity import rows_of
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold
from degjax.life.time_unit import unit_of, with_unit
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import Levels, Scalar, Theta
from degjax.numerics.guard import guarded
from degjax.numerics.roots import root_within
from degjax.numerics.scalars import positive, share

_REACH = 30.0  # in standardised stress


def _branch(
    structure: AbstractModel, theta: Theta, at: Callable[[Scalar | float], Levels], harms: Scalar
) -> tuple[Scalar | float, Scalar | float]:
    """The levels between which the law has a value and keeps its direction: a line may end, and a parabola turn."""
    if structure.log_linear and all(len(set(term)) == len(term) for term in structure.terms):
        return -np.inf, np.inf

    def log_rate(x: Scalar) -> Scalar:
        return jnp.log(structure.mean_rate(theta, at(x)))

    def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        value, slope = jax.jvp(log_rate, (middle,), (jnp.ones(()),))
        sound = jnp.isfinite(value) & (harms * slope > 0)
        return jnp.where(sound, middle, ends[0]), jnp.where(sound, ends[1], middle)

    def end(far: Scalar) -> Scalar:
        return jax.lax.fori_loop(0, 44, halve, (jnp.full((), 0.5), far))[0]

    low, high = jax.vmap(end)(jnp.array([-_REACH, _REACH]))
    return low, high


def _standardised(
    constants: distribution.Constants, theta: Theta, item: tuple[UnitState, Levels, Scalar, Scalar]
) -> Scalar:
    """The level of the stress that `axis` picks at which the log-odds of failure by `log_life` are `target`."""
    (structure, method), (state, axis, log_life, target) = constants, item

    def at(x: Scalar | float) -> Levels:
        return state.stress + axis * (x - state.stress)

    harms = jnp.where(structure.mean_rate(theta, at(1.0)) < structure.mean_rate(theta, at(0.0)), -1.0, 1.0)

    frozen = jax.lax.stop_gradient(theta)
    low, high = _branch(structure, frozen, at, harms)

    def excess(theta: Theta, x: Scalar) -> Scalar:
        stress = at(jnp.clip(x, low, high))
        failed, alive = life_of(structure, theta, state._replace(stress=stress), method).tails(log_life)
        return harms * (failed - alive - target)

    return root_within(lambda x: excess(theta, x), lambda x: excess(frozen, x), jnp.zeros(()), 0.5, _REACH)


def _chosen(model: AbstractModel, column: str | None, at: Mapping[str, float] | None) -> int:
    if not model.accelerate:
        raise ModelError(
            "The model does not say how life depends on a stress, so none can be rated. Fit one with a stress, "
            "to data from two levels or more."
        )
    unset = [each for each in model.columns if not isinstance(at, Mapping) or each not in at]
    if column is None and len(unset) != 1:
        raise ModelError(
            f"Say which of {model.columns} to rate with stress=, and leave it out of at=. The others are at their "
            "use levels, unless at= gives them."
        )
    if column is not None and column not in unset:
        raise ModelError(f"stress={column!r} must be a stress that at= leaves open. {suggest(column, unset)}")
    return model.columns.index(column or unset[0])


@np.errstate(all="ignore")
def _physical(stress: Stress, x: float) -> float:
    """The level at `x`, or an infinity where the law has run out of levels, as Arrhenius's does beyond 1/T = 0."""
    level, rising = float(stress.physical(x)), np.sign(stress.high - stress.use)
    # Its side is judged from the farther end of the range: beside the nearer one, rounding would decide.
    end, away = (stress.use, rising * x) if x > 0.5 else (stress.high, rising * (x - 1))
    return level if np.isfinite(level) and (level - end) * away > 0 else away * np.inf


@guarded("The rated stress")
def rated_stress(
    source: ParameterSource,
    life: float,
    threshold: Threshold | None = None,
    p: float = 0.5,
    *,
    stress: str | None = None,
    at: Mapping[str, float] | None = None,
    start: float | None = None,
    method: str = "exact",
    level: float = 0.95,
    side: str = "both",
    interval: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    draws: int | None = None,
) -> Estimate:
    """The constant stress, in physical units, at which a share `p` of units have failed by the time `life`.

    For a temperature this is the thermal index. The interval is formed on the stress law's own scale.

    Args:
        source: A fit, a posterior or assumed values.
        threshold, start, method: As in `.lifetime`.
        stress: The column of the stress to rate, if the model has several.
        at: The levels of the others. One that is left out is at its use level.
        level, side, interval, replicates, seed, progress, draws: As in `.quantile` of a lifetime.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> fit = dj.fit(dj.Gamma(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)
        >>> round(dj.rated_stress(fit, life=18.1, threshold=50, p=0.1).value)
        298
    """
    if not isinstance(source, ParameterSource):
        raise ModelError(
            f"dj.rated_stress takes a fit, a posterior or assumed values first, not {type(source).__name__}."
        )
    model, life, p = source.model, positive("life", life), share("p", p)
    conditions(model, at, method)
    index = _chosen(model, stress, at)
    law = model.stresses[index]
    name = f"{law.column} for a {100 * p:g} % life of {life:g}"

    def rated(values: ParameterValues) -> LifeFormula:
        new, own = new_unit(values, threshold, at, start, method), values.model
        if own.stresses[own.columns.index(law.column)] != law:
            raise ModelError(
                f"The models have different laws for {law.column!r}. Rate it under each fit alone."
            )
        item = new.states, np.equal([own.columns], law.column) * 1.0, np.log([life]), np.log([p / (1 - p)])
        return LifeFormula(
            name, REAL, (), _standardised, (own.structure, method), rows_of(item), starts=new.starts
        )

    quantity = source.across(rated)
    if source.readings is not None and source.readings.failed.any():
        warned(new_unit(source, threshold, at, start, method))
    if np.isinf(_physical(law, float(source.centre(quantity, False)))):
        raise ModelError(
            f"No level of {law.column!r} gives a {100 * p:g} % life of {with_unit(f'{life:g}', unit_of(source))}: "
            "that share of units fail sooner at "
            "every level, or later at every level. Check the life, p and the threshold."
        )
    # Where the harsh level is the lower one, the law's own scale runs against the physical one.
    own_side = side if law.high > law.use else {"lower": "upper", "upper": "lower"}.get(side, side)
    how = IntervalOptions(interval, replicates, seed, progress, draws, own_side)
    found = source.estimated(quantity, level, how)
    x = float(found.value)
    slope = abs(_physical(law, x + 1e-6) - _physical(law, x - 1e-6)) / 2e-6
    lower, upper = sorted(_physical(law, float(end)) for end in (found.lower, found.upper))
    error = slope * found.std_error
    found = replace(found, value=_physical(law, x), std_error=error, lower=lower, upper=upper, side=side)
    return replace(found.at_time(unit_of(source)), unit=law.unit_label or None)
