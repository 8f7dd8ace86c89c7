"""A smooth path under a history that is no mere change of clock.

That is so if stress moves a parameter of the curve, or if the power of time, and with it the worth of an hour at
another stress, differs from unit to unit.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.core.clock import running, through
from degjax.core.contract import UnitState
from degjax.families.smooth import SmoothModel
from degjax.numerics.arrays import Numbers, Scalar, Theta
from degjax.parts.paths import Course

_EDGES = np.linspace(0, 1, 25) ** 1.5
_KNOTS = np.linspace(0, 1, 9)
_SCORES = np.linspace(-8, 8, 65)


class Onward(NamedTuple):
    """The next `time` of a history, as `age` on the clock of the stress at which a unit's values are given.

    Where stress moves a parameter of the curve, the age is cut into cells, and in each `shares` of it are spent at a
    few `moves` of that parameter's log. Where the power of time is random, `means` holds at some `powers` the log of
    the factor by which a constant rate would have to be higher.
    """

    time: Scalar
    age: Scalar
    moves: Float[Array, " knots"] | None = None
    shares: Float[Array, "cells knots"] | None = None
    powers: Float[Array, " nodes"] | None = None
    means: Float[Array, " nodes"] | None = None

    @classmethod
    def of(
        cls, law: SmoothModel, theta: Theta, state: UnitState, past: Course | None, age: Numbers
    ) -> "Onward":
        """Until the `age` on the clock of `state.stress`."""
        history, base = state.history, state.stress if past is None else past.stress
        assert history is not None
        clock, age = history.clock(law, theta, state.stress), jnp.maximum(age, 1e-100)
        time = jnp.asarray(clock.time_at(age))
        found = cls(time, age * jnp.exp(law.log_pace(theta, state.stress) - law.log_pace(theta, base)))
        there, here = law.linked(theta, history.stress), law.linked(theta, base)
        if law.bent_by_stress:
            moves = jnp.asarray(there[law.bent_by_stress[0]] - here[law.bent_by_stress[0]])
            low, width = moves.min(), jnp.ptp(moves) + 1e-9
            hats = jnp.maximum(1 - jnp.abs((moves - low) / width - _KNOTS[:, None]) / _KNOTS[1], 0.0)
            spent = jnp.diff(through(age * _EDGES, clock.age, running(hats * jnp.diff(clock.age)))).T
            return found._replace(moves=low + width * _KNOTS, shares=spent / spent.sum(1, keepdims=True))
        powers = law.get(theta, "time_power") * jnp.exp((law.get(theta, "time_power_sd") + 1e-6) * _SCORES)
        logs = jnp.clip((there["rate"] - here["rate"]) / powers[:, None], -100, 100)
        ages = through(time, clock.time, running(history.length * jnp.exp(logs)))
        return found._replace(powers=jnp.asarray(powers), means=powers * jnp.log(ages / time))

    def wear(self, law: SmoothModel, values: Mapping[str, Numbers], past: Course | None) -> Scalar:
        """All the wear by then of a unit with these `values`, and this `past` if it is in service."""
        p, curve, age = law.natural(values), law.mean_curve, self.age
        before, worn, lived = 0.0 * age, 0.0 * age, 0.0 * age
        if past is not None:
            before = law.ages(values, past.time, past.shift)[-1]
            worn, lived = law.grown(values, past.time, past.shift)[-1], past.time[-1]
        if self.moves is not None and self.shares is not None:
            name = law.bent_by_stress[0]
            wears = curve.path(
                p["rate"], before + age * _EDGES[:, None], p | {name: p[name] * jnp.exp(self.moves)}
            )
            gained = (self.shares * jnp.diff(jnp.asarray(wears), axis=0)).sum()
        else:
            assert self.powers is not None and self.means is not None
            power = curve.power(p)
            age = self.time * jnp.exp(jnp.clip(jnp.interp(power, self.powers, self.means) / power, -100, 100))
            gained = jnp.asarray(curve.path(p["rate"], before + age, p) - curve.path(p["rate"], before, p))
        return worn + gained + values.get("burn_in", 0.0) * (lived + self.age > 1e-90)
