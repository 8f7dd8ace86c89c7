"""Unconstrained coordinates in which a problem looks the same whatever the units of time and readings."""

from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.parameters import Parametrised
from degjax.core.prepared import PreparedData
from degjax.core.support import REAL, Link
from degjax.numerics.arrays import AnyArray, HostTheta, HostThetas, Theta, Thetas
from degjax.numerics.precision import namespace

Points = TypeVar("Points", bound=Thetas)
Mask: TypeAlias = Bool[np.ndarray, " parameters"]
Bounds: TypeAlias = Float[np.ndarray, "2 parameters"]
#: The logarithms of the reading and the time that serve as units.
LogScales: TypeAlias = Float[AnyArray, "2"] | tuple[float, float]
#: The scales that leave every parameter in the user's units.
UNSCALED = (0.0, 0.0)


def log_scales(prepared: PreparedData) -> tuple[float, float]:
    return float(np.log(prepared.reading_scale)), float(np.log(prepared.time_scale))


def log_units(model: Parametrised, theta: Points, scales: LogScales) -> Points:
    """The log of each parameter's own unit. It depends only on parameters that have none, such as exponents."""
    xp = namespace(theta, scales)
    logs, zero = model.log_units(theta, scales[0], scales[1]), xp.zeros_like(theta[..., 0])
    return xp.stack([logs[name] + zero if name in logs else zero for name in model.names], axis=-1)


def units_moved_by(model: Parametrised, theta: HostTheta) -> Bool[np.ndarray, "exponents parameters"]:
    """Whether a change in one parameter changes the unit of another."""
    logs = log_units(model, theta + 0.1 * np.eye(len(theta) + 1, len(theta)), (np.pi, 1.0))
    return logs[:-1] != logs[-1]


def known_values(model: Parametrised) -> HostTheta:
    """The fixed values, and 1 for the rest."""
    return np.array([model.fixed.get(name, 1.0) for name in model.names])


def bounds_of(model: Parametrised) -> Bounds:
    return np.array([(support.low, support.high) for support in model.supports.values()], dtype=float).T


def _joint_link(model: Parametrised) -> Link:
    """One link for all the parameters. A field that they share stays a plain number."""
    fields = zip(*model.supports.values(), strict=True)
    return Link._make(each[0] if len(set(each)) == 1 else np.array(each) for each in fields)


class Coordinates(NamedTuple):
    """theta = link⁻¹(position) × size × unit where it is `free`, and `known` elsewhere; a pytree of arrays.

    A fit leaves `bounds` at None and has the model's own links, in which a spread is folded. Priors and chains
    need a one-to-one map, within bounds that a prior may narrow, so they give `bounds` and nothing is folded.
    A unit applies only where the bounds do not depend on it.
    """

    free: Mask
    known: HostTheta
    size: HostTheta
    scales: Float[np.ndarray, "2"]
    bounds: Bounds | None = None

    @classmethod
    def of(
        cls, model: Parametrised, prepared: PreparedData, near: Theta, free: Mask | None = None
    ) -> "Coordinates":
        """Those of a fit. `near` holds the values that are not free, and the size of unbounded ones."""
        known, scales = np.array(near), np.array(log_scales(prepared))
        unmeasured = model.declared.keys() - model.log_units(known, *scales).keys()
        unsized = np.array([name in unmeasured and each == REAL for name, each in model.supports.items()])
        size = np.where(unsized & (known != 0), np.abs(known), 1.0)
        return cls(model.free if free is None else free, known, size, scales)

    @classmethod
    def one_to_one(cls, model: Parametrised, scales: LogScales, free: Mask | None = None) -> "Coordinates":
        """Those of a prior, in the units that `scales` give."""
        free, size = model.free if free is None else free, np.ones(len(model.names))
        return cls(free, known_values(model), size, np.array(scales, dtype=float)).within(bounds_of(model))

    @classmethod
    def flattest(cls, model: Parametrised, thetas: HostThetas, free: Mask) -> "Coordinates":
        """One-to-one, with the scales in which `thetas` spread least: a rate's ridge with an exponent is gone."""
        plain, *moved = (
            cls.one_to_one(model, scales, free).position(model, thetas) for scales in (UNSCALED, *np.eye(2))
        )
        shifts = np.stack(moved, axis=-1) - plain[..., None]
        columns = (shifts - shifts.mean(0)).reshape(-1, 2)
        columns[:, np.abs(columns).max(0) < 1e-9] = 0.0
        scales = np.linalg.lstsq(columns, (plain.mean(0) - plain).ravel(), rcond=1e-9)[0]
        return cls.one_to_one(model, scales, free)

    def within(self, bounds: Bounds) -> "Coordinates":
        """These coordinates, made one-to-one onto the values between `bounds`."""
        bounds = np.where(self.free, bounds, [[-np.inf], [np.inf]])
        return self._replace(bounds=bounds, size=np.where(np.isinf(bounds).all(0), self.size, 1.0))

    def _link(self, model: Parametrised) -> Link:
        return _joint_link(model) if self.bounds is None else Link(*self.bounds)

    def _log_units(self, model: Parametrised, theta: Points) -> Points:
        scaled = self.free & self._link(model).scalable
        return namespace(theta, self.free).where(scaled, log_units(model, theta, self.scales), 0.0)

    def unitless(self, model: Parametrised, position: Points) -> Points:
        """theta at `position`, with each parameter counted in its own unit."""
        xp, link = namespace(position, self.free), self._link(model)
        values = link.natural(position) * self.size
        if self.bounds is None and model.correlation_needs.any():
            # A correlation changes sign as a spread passes through 0, which keeps their covariance smooth.
            turns = ((link.turned(position) & self.free)[..., None] * model.correlation_needs).sum(-2)
            values = xp.where(turns % 2 == 1, -values, values)
        return xp.where(self.free, values, self.known)

    def natural(self, model: Parametrised, position: Points) -> Points:
        """theta at `position` [..., parameters]."""
        plain = self.unitless(model, position)
        return plain * namespace(plain).exp(self._log_units(model, plain))

    def position(self, model: Parametrised, theta: Points) -> Points:
        xp = namespace(theta, self.free)
        plain = theta / (self.size * xp.exp(self._log_units(model, theta)))
        with np.errstate(all="ignore"):
            return xp.where(self.free, self._link(model).linked(plain), 0.0)

    def log_slopes(self, model: Parametrised, position: Points, theta: Points) -> Points:
        """The logs of the diagonal of d theta / d position, which is triangular: they sum to its log-determinant."""
        xp = namespace(position, self.free)
        slopes = self._link(model).log_slope(position) + xp.log(self.size) + self._log_units(model, theta)
        return xp.where(self.free, slopes, 0.0)

    def jacobian(
        self, model: Parametrised, position: HostThetas
    ) -> Float[np.ndarray, "*batch parameters free"]:
        """d theta / d position, by complex steps, which are exact."""
        steps = 1e-30j * np.eye(len(self.free))[self.free]
        return np.swapaxes(self.natural(model, position[..., None, :] + steps).imag * 1e30, -1, -2)

    def gradients(
        self, model: Parametrised, theta: HostThetas
    ) -> Float[np.ndarray, "*batch positions parameters"]:
        """d position / d theta, likewise."""
        steps = 1e-30 * (np.abs(theta) + (theta == 0))[..., None]
        moved = theta[..., None, :] + 1j * steps * np.eye(len(self.free))
        return np.swapaxes(self.position(model, moved).imag / steps, -1, -2)
