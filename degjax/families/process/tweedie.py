"""The Tweedie process, whose power joins the Wiener, gamma and inverse Gaussian processes in one family."""

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.support import POSITIVE, REAL, Support
from degjax.data.gauge import finite
from degjax.errors import DataError, FitError, ModelError, suggest
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.passage import wiener_passage
from degjax.families.process.process import Params, Process
from degjax.life.source import Assumed
from degjax.numerics import tweedie
from degjax.numerics.precision import is_traced, namespace
from degjax.numerics.special import LOG_ROOT_2PI, log_normal_tails
from degjax.parts.stresses import Stress

_DENSITIES = ("exact", "saddlepoint")
_POWERS = Support(*tweedie.POWERS)


def _law(exposure: Any, p: Params) -> tuple[Any, Any, Any]:
    """An increment's log mean, log dispersion and power."""
    xp = namespace(exposure, *p.values())
    log_exposure = xp.log(exposure)
    log_dispersion = (1 - p["power"]) * log_exposure - xp.log(p["precision"])
    return xp.log(p["drift"]) + log_exposure, log_dispersion, p["power"]


class Tweedie(Process):
    """Increments have mean drift·Λ and variance drift^power·Λ/precision.

    Power 2 is a gamma process and 3 an inverse Gaussian one. Between 1 and 2 a path rises by occasional
    jumps, so an increment can be exactly 0. The power is estimated between 1.01 and 50; `.fix({"power": 0})`
    gives a Wiener process. Stress multiplies `drift` by default, and so does a unit's own factor.

    Args:
        density: "exact"; or "saddlepoint", an approximation that does not integrate to 1, so that its AIC
            cannot be compared with other models'. Lifetimes and simulation use the exact law either way.
        *stresses, accelerate, interactions, time, unit_variation: As in `Process`.
    """

    parameters = ("drift", "precision", "power")

    def __init__(self, *stresses: Stress, density: str = "exact", **options: Any) -> None:
        if density not in _DENSITIES:
            raise ModelError(f"There is no density {density!r}. {suggest(density, _DENSITIES)}")
        self.density = density
        vars(self).update(self._traits(None))
        super().__init__(*stresses, **options)

    # Which law the power selects

    normal: bool
    #: Whether the power is fixed where only the saddlepoint formula can be computed.
    formula_only: bool

    def _traits(self, power: float | None) -> dict[str, bool]:
        """What depends on a fixed power. Compiled code sees these, but not the power itself."""
        normal, exact = power == 0, self.density == "exact"
        return {
            "normal": normal,
            "formula_only": not (power is None or normal or _POWERS.contains(power)),
            "monotone": not normal,
            "sufficient": normal,
            "normalised": exact or normal,
            "zero_allowed": exact and not normal,
        }

    def local_supports(self) -> dict[str, Support]:
        power = REAL if self.normal or self.formula_only else _POWERS
        return {"drift": POSITIVE, "precision": POSITIVE, "power": power}

    def options(self) -> dict[str, Any]:
        return ({} if self.density == "exact" else {"density": self.density}) | super().options()

    def check_value(self, name: str, value: Any) -> float:
        if name != "power":
            return super().check_value(name, value)
        power = finite("Parameter 'power'", value)
        if 0 < power < 1:
            raise ModelError(
                f"No Tweedie process has a power between 0 and 1, and this one is {power:g}. Use 0, which is "
                f"a Wiener process, or a power {_POWERS}."
            )
        if self.density == "exact" and power != 0 and not _POWERS.contains(power):
            raise ModelError(
                f"The exact Tweedie density needs a power {_POWERS}, or 0, not {power:g}. Choose one of "
                'those, or use density="saddlepoint".'
            )
        return power

    def fix(self, params: Mapping[str, float]) -> Self:
        model = super().fix(params)
        return model.variant(None, **self._traits(model.fixed.get("power")))

    def _suited(self, params: Mapping[str, Any]) -> Self:
        """The model for `params`. A power outside the range that can be estimated is taken as known."""
        if "power" in self.fixed or not isinstance(params, Mapping) or is_traced(params.get("power")):
            return self
        if "power" not in params or _POWERS.contains(self.check_value("power", params["power"])):
            return self
        return self.fix({"power": params["power"]})

    def assume(self, params: Mapping[str, float], **gauge: Any) -> Assumed:
        return Process.assume(self._suited(params), params, **gauge)

    def log_likelihood(self, params: Mapping[str, Any], data: Any) -> Any:
        return Process.log_likelihood(self._suited(params), params, data)

    # The law of an increment

    def log_density(self, increment: Array, exposure: Array, p: Params) -> Array:
        if self.normal:
            mean, variance = self._moments(exposure, p)
            return -((increment - mean) ** 2 / variance + jnp.log(variance)) / 2 - LOG_ROOT_2PI
        density = tweedie.log_density if self.density == "exact" else tweedie.saddlepoint_log_density
        return density(increment, *_law(exposure, p))

    def sample(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray:
        if self.normal:
            mean, variance = self._moments(exposure, p)
            return mean + np.sqrt(variance) * rng.standard_normal(exposure.shape)
        self._need_exact_law("Simulation")
        return tweedie.sample(rng, *_law(exposure, p))

    def log_tails(self, size: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        if self.normal:
            mean, variance = self._moments(exposure, p)
            return log_normal_tails((size - mean) / jnp.sqrt(variance))
        return tweedie.log_tails(size, *_law(exposure, p))

    def passage(self, distance: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        if self.normal:
            return wiener_passage(distance, *self._moments(exposure, p))
        return super().passage(distance, exposure, p)

    def increment_information(self, exposure: Array, p: Params, limit: Array | None) -> Array:
        drift, precision, power = (p[name] for name in self.parameters)
        log_v = (power - 2) * jnp.log(drift) - jnp.log(precision) - jnp.log(exposure)
        if limit is not None:
            self._need_exact_law("A gauge's resolution")
            inner = tweedie.censored_information(log_v, power, jnp.log(limit / (drift * exposure)))
        elif self.density == "exact" and not self.normal:
            inner = tweedie.information(log_v, power)
        else:
            inner = tweedie.saddlepoint_information(log_v)
        # How the log mean, the log variance at a given mean, and the power move with the local vector.
        jacobian = jnp.array(
            [
                [1 / drift, 0, 0, 1 / exposure],
                [0, -1 / precision, jnp.log(drift), (1 - power) / exposure],
                [0, 0, 1, 0],
            ]
        )
        return jacobian.T @ inner @ jacobian

    def rates(self, p: Params) -> tuple[Any, Any]:
        return p["drift"], (1 if self.normal else p["drift"] ** p["power"]) / p["precision"]

    def _moments(self, exposure: Any, p: Params) -> tuple[Any, Any]:
        mean, variance = self.rates(p)
        return mean * exposure, variance * exposure

    def match_rates(self, mean: Any, variance: Any, p: Params) -> Params:
        return {"drift": mean, "precision": mean ** p["power"] / variance, "power": p["power"]}

    def dimensions(self, p: Params) -> dict[str, tuple[Any, Any]]:
        return {"drift": (1, -1), "precision": (p["power"] - 2, 1 - p["power"]), "power": (0, 0)}

    def first_guesses(self, mean: float, variance: float) -> list[Params]:
        # One on each side of 2, since a zero increment rules out everything above.
        powers = [self.fixed["power"]] if "power" in self.fixed else [1.6, 2.5]
        return [self.match_rates(mean, variance, {"power": power}) for power in powers]

    # At power 0, like increments are pooled.

    def spread(self, increment: np.ndarray, log_increment: Any, mean: np.ndarray) -> tuple[np.ndarray, ...]:
        return ((increment - mean) ** 2,)

    def spread_weights(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return (-0.5 * p["precision"] / exposure,)

    def expected_spread(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return (exposure / p["precision"],)

    @property
    def bridges_exactly(self) -> bool:
        return self.normal

    # Refusals

    def _need_exact_law(self, purpose: str, alternative: str = "") -> None:
        if self.formula_only:
            raise ModelError(
                f"{purpose} needs the exact Tweedie law, which is known here for a power {_POWERS}, or 0. "
                f"Choose one of those{alternative}."
            )

    def check_method(self, method: str) -> None:
        if method == "exact":
            self._need_exact_law("An exact lifetime", ', or use method="birnbaum-saunders"')

    def prepare(self, data: Any, by_unit: bool = False) -> PreparedIncrements:
        layout = super().prepare(data, by_unit)
        if layout.spans.limit is not None:
            self._need_exact_law("A gauge's resolution", ", or leave out resolution=")
        elif self.zero_allowed and (zero := layout.sizes.size == 0).any():
            unit, span = data.describe(int(zero.argmax()))
            found = f"{unit} does not change {span} ({zero.sum()} of {zero.size} increments are zero)"
            if self.fixed.get("power", 0) >= 2:
                raise DataError(
                    f"{found}, which a Tweedie process allows only at a power below 2. Give the gauge's "
                    "smallest step as dj.read(..., resolution=), or let the power be estimated."
                )
            if _look_rounded(layout.sizes.size):
                caution = (
                    f"{found}, and the readings look rounded. The zeros are taken as true, which holds the "
                    "power below 2. If the gauge hides small changes, give dj.read(..., resolution=)."
                )
                layout.cautions = tuple(dict.fromkeys([*layout.cautions, caution]))
        return layout

    def check_values(self, theta: np.ndarray, layout: Any = None) -> None:
        super().check_values(theta, layout)
        if layout is None or "power" in self.fixed:
            return
        power = self.get(theta, "power")
        if power < _POWERS.low + 1e-4 or power > _POWERS.high - 1e-2:
            raise FitError(
                f"The Tweedie power ran to {power:.3g}, the end of the range in which it can be estimated "
                f"({_POWERS}), so these data give no estimate of it. Compare dj.Wiener, dj.Gamma and "
                'dj.InverseGaussian, or give the power with model.fix({"power": ...}).'
            )


def _look_rounded(sizes: np.ndarray) -> bool:
    """Whether several increments are all small multiples of the least of them."""
    positive = sizes[sizes > 0]
    if len(positive) < 5 or positive.max() > 1e4 * positive.min():
        return False
    steps = positive / positive.min()
    return bool(np.abs(steps - np.rint(steps)).max() < 1e-3)
