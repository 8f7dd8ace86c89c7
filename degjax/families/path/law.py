"""How the values of a unit follow from the parameters and from standard normal scores."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from degjax.core.parameters import Parameter
from degjax.families.followed import FollowedModel
from degjax.families.smooth import SCATTER
from degjax.numerics.arrays import AnyArray, Numbers, Theta
from degjax.numerics.precision import namespace
from degjax.parts import effects
from degjax.parts.paths import Course

#: A unit's values in the order of `varying`, and how its scores move them.
Vector = Float[Array, "*units values"]
Loading = Float[AnyArray, "values scores"]


class PathLaw(FollowedModel):
    """values = mean + loading · scores. A batch's score comes first, and that of a random start last."""

    random: tuple[str, ...] = eqx.field(static=True, default=())
    nodes: int | None = eqx.field(static=True, default=None)

    def effect_parameters(self) -> list[Parameter]:
        listed = effects.correlated(self.random)
        return [each._replace(dimension=(1, 0)) if each.name == "start_sd" else each for each in listed]

    def declare_parameters(self) -> Sequence[Parameter]:
        batch = Parameter("batch_sd", spread=True, local=False, between_units=True, off=0.0)
        return [*self.mean_parameters(), *self.effect_parameters(), *[batch] * self.shared, SCATTER]

    @property
    def shared(self) -> bool:
        return self._batch is not None

    @property
    def start_is_uncertain(self) -> bool:
        return "start" in self.random

    @property
    def follows_history(self) -> bool:
        return self.stress_is_followed

    @property
    def keeps_clock(self) -> bool:
        return not (self.follows_history and (self.bent_by_stress or "time_power" in self.random))

    @property
    def curved_effects(self) -> int:
        """How many of a unit's own effects the readings are not linear in."""
        return len(self.random) - self.start_is_uncertain

    @property
    def orders(self) -> tuple[int, int]:
        """How many nodes the quadrature has for a batch's effect, and for each of a unit's own."""
        own = self.nodes or (17 if self.curved_effects == 1 else 9)
        return max(7, (self.nodes or 0) // 2) if self.shared else 1, own

    def loading(self, theta: Theta, names: Sequence[str]) -> Loading:
        xp, zero = namespace(theta), 0.0 * theta[0]
        values = [self.get(theta, each.name) for each in self.effect_parameters()]
        rows = dict(zip(self.random, effects.covariance_root(values, len(self.random)), strict=True))
        if "start" in rows:
            rows["start"] = [self._sign * each for each in rows["start"]]
        table = []
        for name in names:
            batch = [self.get(theta, "batch_sd") if name == "rate" else zero] if self.shared else []
            table.append(batch + rows.get(name, [zero] * len(self.random)))
        return xp.array(table).reshape(len(names), -1)

    def mean_vector(self, theta: Theta, course: Course) -> Vector:
        values = self.linked(theta, course.stress)
        shape = course.stress.shape[:-1]
        return jnp.stack([jnp.broadcast_to(values[name], shape) for name in self.varying(course)], axis=-1)

    def level_at(self, vector: Vector, course: Course) -> Numbers:
        return self.level({name: vector[..., k] for k, name in enumerate(self.varying(course))}, course)
