"""The Tweedie process, whose power joins the Wiener, gamma and inverse Gaussian processes in one family."""

from collections.abc import Mapping, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from degjax.core.parameters import Interactions, Parameter, Params
from degjax.core.prepared import PreparedData
from degjax.core.support import Support
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import Call, DataError, FitError, Fix, ModelError, suggest
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.law import Draws
from degjax.families.process.passage import wiener_passage
from degjax.families.process.process import Process
from degjax.families.process.sizes import RESOLUTION
from degjax.numerics import tweedie
from degjax.numerics.arrays import HostTheta, Numbers, Scalar, Traced
from degjax.numerics.precision import is_traced, namespace
from degjax.numerics.random import Generator
from degjax.numerics.scalars import finite
from degjax.numerics.special import LOG_ROOT_2PI, log_normal_tails
from degjax.parts.curves import Curve
from degjax.parts.stresses import Stress

_DENSITIES = ("exact", "saddlepoint")
_POWERS = Support(*tweedie.POWERS)


def _law(exposure: Numbers, p: Params) -> tuple[Numbers, Numbers, Numbers]:
    """An increment's log mean, log dispersion and power."""
    xp = namespace(exposure, *p.values())
    log_exposure = xp.log(exposure)
    log_dispersion = (1 - p["power"]) * log_exposure - xp.log(p["precision"])
    return xp.log(p["drift"]) + log_exposure, log_dispersion, p["power"]


class Tweedie(Process):
    """A family of processes in which the data choose the kind of scatter, by the parameter `power`.

    An increment has mean drift·Λ and variance drift^power·Λ/precision.
    Power 2 is a gamma process and 3 an inverse Gaussian one. Between 1 and 2 a path rises by occasional
    jumps, so an increment can be exactly 0. The power is estimated between 1.01 and 50; `.fix({"power": 0})`
    gives a Wiener process. Stress multiplies `drift` by default, and so does a unit's own factor.

    Args:
        density: "exact"; or "saddlepoint", an approximation that does not integrate to 1, so that its AIC
            cannot be compared with other models'. Lifetimes and simulation use the exact law either way.
        *stresses, accelerate, interactions, time, unit_variation, burn_in, batch: As in `Process`.
    """

    parameters = ("drift", "precision", "power")
    samples_from_keys = True
    bins = 9  # each value of the density is an integral

    density: str = eqx.field(static=True, default="exact")
    # What a fixed power decides. Compiled code sees these, but not the power itself.
    normal: bool = eqx.field(static=True, default=False)
    #: Whether the power is fixed where only the saddlepoint formula can be computed.
    formula_only: bool = eqx.field(static=True, default=False)
    monotone: bool = eqx.field(static=True, default=True)
    sufficient: bool = eqx.field(static=True, default=False)
    zero_allowed: bool = eqx.field(static=True, default=True)

    def __init__(
        self,
        *stresses: Stress,
        density: str = "exact",
        accelerate: str | Sequence[str] | None = None,
        interactions: Interactions = False,
        time: str | Curve = "linear",
        unit_variation: bool = False,
        measurement_error: bool = False,
        burn_in: bool = False,
        batch: str | None = None,
    ) -> None:
        if density not in _DENSITIES:
            raise ModelError(f"There is no density {density!r}. {suggest(density, _DENSITIES)}")
        self.density, self.zero_allowed = density, density == "exact"
        super().__init__(
            *stresses,
            accelerate=accelerate,
            interactions=interactions,
            time=time,
            unit_variation=unit_variation,
            measurement_error=measurement_error,
            burn_in=burn_in,
            batch=batch,
        )

    @property
    def normalised(self) -> bool:
        return self.density == "exact" or self.normal

    @property
    def exact_law(self) -> Self:
        self._need_exact_law("A gauge's resolution", ", or leave out resolution=")
        return self.replaced({"density": "exact"})

    def increment_parameters(self) -> list[Parameter]:
        low, high = (-np.inf, np.inf) if self.normal or self.formula_only else tweedie.POWERS
        return [Parameter("drift"), Parameter("precision"), Parameter("power", low, high)]

    def options(self) -> dict[str, object]:
        return ({} if self.density == "exact" else {"density": self.density}) | super().options()

    def check_value(self, name: str, value: Numbers) -> float:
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
        power = model.fixed.get("power")
        normal, usual = power == 0, power is None or _POWERS.contains(power)
        forms = {
            "normal": normal,
            "sufficient": normal,
            "monotone": not normal,
            "formula_only": not (normal or usual),
        }
        return model.replaced(forms | {"zero_allowed": self.density == "exact" and not normal})

    def suited_to(self, params: Mapping[str, Numbers]) -> Self:
        """The model for `params`. A power outside the range that can be estimated is taken as known."""
        if "power" in self.fixed or not isinstance(params, Mapping) or is_traced(params.get("power")):
            return self
        if "power" not in params or _POWERS.contains(self.check_value("power", params["power"])):
            return self
        return self.fix({"power": float(params["power"])})

    # The law of an increment

    def log_density(self, increment: Numbers, exposure: Numbers, p: Params) -> Traced:
        if self.normal:
            mean, variance = self._moments(exposure, p)
            return -(jnp.log(variance) + (increment - mean) ** 2 / variance) / 2 - LOG_ROOT_2PI
        density = tweedie.log_density if self.density == "exact" else tweedie.saddlepoint_log_density
        return density(increment, *_law(exposure, p))

    def sample(self, rng: Generator, exposure: Draws, p: Params) -> Draws:
        if self.normal:
            mean, variance = self._moments(exposure, p)
            return mean + variance**0.5 * rng.standard_normal(exposure.shape)
        self._need_exact_law("Simulation")
        return tweedie.sample(rng, *_law(exposure, p))

    def log_tails(self, size: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        if self.normal:
            mean, variance = self._moments(exposure, p)
            return log_normal_tails((size - mean) / jnp.sqrt(variance))
        return tweedie.log_tails(size, *_law(exposure, p))

    def passage(self, distance: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        if self.normal:
            return wiener_passage(distance, *self._moments(exposure, p))
        return super().passage(distance, exposure, p)

    def increment_information(self, exposure: Scalar, p: Params, limit: None = None) -> Traced:
        drift, precision, power = (jnp.asarray(p[name]) for name in self.parameters)
        log_v = (power - 2) * jnp.log(drift) - jnp.log(precision) - jnp.log(exposure)
        if self.density == "exact" and not self.normal:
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

    def rates(self, p: Params) -> tuple[Numbers, Numbers]:
        return p["drift"], (1 if self.normal else p["drift"] ** p["power"]) / p["precision"]

    def _moments(self, exposure: Numbers, p: Params) -> tuple[Numbers, Numbers]:
        mean, variance = self.rates(p)
        return mean * exposure, variance * exposure

    def match_rates(self, mean: Numbers, variance: Numbers, p: Params) -> Params:
        return {"drift": mean, "precision": mean ** p["power"] / variance, "power": p["power"]}

    def dimensions(self, p: Params) -> dict[str, tuple[Numbers, Numbers]]:
        return {"drift": (1, -1), "precision": (p["power"] - 2, 1 - p["power"]), "power": (0, 0)}

    def first_guesses(self, mean: float, variance: float) -> list[Params]:
        # One on each side of 2, since a zero increment rules out everything above.
        powers = [self.fixed["power"]] if "power" in self.fixed else [1.6, 2.5]
        return [self.match_rates(mean, variance, {"power": power}) for power in powers]

    # At power 0, like increments are pooled.

    def spread(self, increment: Draws, log_increment: Draws, mean: Draws) -> tuple[Draws, ...]:
        return ((increment - mean) ** 2,)

    def spread_weights(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return (-0.5 * p["precision"] / exposure,)

    def expected_spread(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return (exposure / p["precision"],)

    @property
    def gaussian(self) -> bool:
        return self.normal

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

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedIncrements:
        data = self.readings(data)
        prepared = super().prepare(data, by_unit)
        if prepared.spans.grid is not None:
            self._need_exact_law("A gauge's resolution", ", or leave out resolution=")
        elif self.zero_allowed and (zero := prepared.values.size == 0).any():
            unit, span = data.describe(int(zero.argmax()))
            found = f"{unit} does not change {span} ({zero.sum()} of {zero.size} increments are zero)"
            if self.fixed.get("power", 0) >= 2:
                raise DataError(
                    f"{found}, which a Tweedie process allows only at a power below 2. Give the gauge's "
                    "smallest step as " + RESOLUTION + ", or let the power be estimated."
                )
            if _look_rounded(prepared.values.size):
                caution = (
                    f"{found}, and the readings look rounded. The zeros are taken as true, which holds the "
                    "power below 2. If the gauge rounds, give " + RESOLUTION + "."
                )
                prepared.cautions = tuple(dict.fromkeys([*prepared.cautions, caution]))
        return prepared

    def check_values(self, theta: HostTheta, prepared: PreparedData | None = None) -> None:
        super().check_values(theta, prepared)
        if prepared is None or "power" in self.fixed:
            return
        power = self.get(theta, "power")
        if power < _POWERS.low + 1e-4 or power > _POWERS.high - 1e-2:
            raise FitError(
                f"The Tweedie power ran to {power:.3g}, the end of the range in which it can be estimated "
                f"({_POWERS}), so these data give no estimate of it. Compare "
                + Call("Wiener")
                + ", "
                + Call("Gamma")
                + " and "
                + Call("InverseGaussian")
                + ", or give the power with "
                + Fix("power")
                + "."
            )


def _look_rounded(sizes: Draws) -> bool:
    """Whether several increments are all small multiples of the least of them."""
    positive = sizes[sizes > 0]
    if len(positive) < 5 or positive.max() > 1e4 * positive.min():
        return False
    steps = positive / positive.min()
    return bool(np.abs(steps - np.rint(steps)).max() < 1e-3)
