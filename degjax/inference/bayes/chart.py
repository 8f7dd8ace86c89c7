"""Unconstrained, unit-free coordinates in which priors are written and chains move.

They differ from those of a fit in two ways: a spread has a log link, because a chain needs a one-to-one map,
and the bounds are data, because a prior can narrow them.
"""

from typing import Any, NamedTuple

import numpy as np

from degjax.core.contract import Model, PreparedData
from degjax.numerics.precision import namespace

#: The logarithms of a reading and a time that serve as units. These leave every parameter as it is.
PLAIN = (0.0, 0.0)


def scales_of(layout: PreparedData) -> tuple[float, float]:
    return float(np.log(layout.reading_scale)), float(np.log(layout.time_scale))


def log_units(model: Model, theta: Any, scales: Any) -> Any:
    """The log of each parameter's own unit. It depends only on parameters that have none, such as time_power."""
    xp = namespace(theta, scales)
    logs, zero = model.log_units(theta, scales[0], scales[1]), xp.zeros_like(theta[..., 0])
    return xp.stack([logs.get(name, 0.0) + zero for name in model.names], axis=-1)


class Chart(NamedTuple):
    """theta = link⁻¹(position) × unit where it is `free`, and `known` elsewhere; a pytree of plain arrays.

    The link is the logarithm of the distance to a bound, the logit between two, and with none a division
    by `size`. Units apply only where the bounds do not depend on them.
    """

    free: Any
    known: Any
    low: Any
    high: Any
    size: Any
    scales: Any

    @classmethod
    def of(cls, model: Model, scales: Any, free: np.ndarray | None = None) -> "Chart":
        low, high = np.array([support[:2] for support in model.supports.values()], dtype=float).T
        known = np.array([model.fixed.get(name, 1.0) for name in model.names])
        free = model.free if free is None else free
        return cls(free, known, low, high, np.ones(len(low)), np.array(scales, dtype=float))

    @classmethod
    def flattest(cls, model: Model, thetas: np.ndarray, free: np.ndarray) -> "Chart":
        """The chart in which `thetas` spread least. It straightens the ridge between a rate and time_power."""
        plain, *moved = (
            cls.of(model, scales, free).position(model, thetas) for scales in (PLAIN, (1.0, 0.0), (0.0, 1.0))
        )
        columns = np.stack([(each - plain) - (each - plain).mean(0) for each in moved], axis=-1).reshape(
            -1, 2
        )
        columns[:, np.abs(columns).max(0) < 1e-9] = 0.0
        return cls.of(model, np.linalg.lstsq(columns, (plain.mean(0) - plain).ravel(), rcond=1e-9)[0], free)

    def _bounds(self, xp: Any) -> tuple[Any, Any, Any, Any]:
        below, above = self.free & xp.isfinite(self.low), self.free & xp.isfinite(self.high)
        return below, above, xp.where(below, self.low, 0.0), xp.where(above, self.high, 0.0)

    def _log_units(self, model: Model, theta: Any) -> Any:
        xp = namespace(theta, self.low)
        _, _, low, high = self._bounds(xp)
        return xp.where(self.free & (low == 0) & (high == 0), log_units(model, theta, self.scales), 0.0)

    def unlink(self, position: Any) -> Any:
        """theta in its own units."""
        xp = namespace(position, self.low)
        below, above, low, high = self._bounds(xp)
        grown = xp.exp(xp.where(above, -position, xp.where(below, position, 0.0)))
        bounded = xp.where(
            above, xp.where(below, low + (high - low) / (1 + grown), high - grown), low + grown
        )
        return xp.where(self.free, xp.where(below | above, bounded, position * self.size), self.known)

    def natural(self, model: Model, position: Any) -> Any:
        plain = self.unlink(position)
        return plain * namespace(plain).exp(self._log_units(model, plain))

    def position(self, model: Model, theta: Any) -> Any:
        xp = namespace(theta, self.low)
        below, above, low, high = self._bounds(xp)
        plain = theta * xp.exp(-self._log_units(model, theta))
        linked = xp.log(xp.where(below, plain - low, 1.0)) - xp.log(xp.where(above, high - plain, 1.0))
        return xp.where(self.free, xp.where(below | above, linked, plain / self.size), 0.0)

    def log_volume(self, model: Model, position: Any, theta: Any) -> Any:
        """log |d theta / d position|. The Jacobian is triangular, so this is a sum over the parameters."""
        xp = namespace(position, self.low)
        below, above, low, high = self._bounds(xp)
        both = below & above
        between = xp.log(xp.where(both, high - low, 1.0)) - position - 2 * xp.logaddexp(0.0, -position)
        slopes = xp.where(below, position, xp.where(above, -position, xp.log(self.size)))
        slopes = xp.where(both, between, slopes) + self._log_units(model, theta)
        return xp.where(self.free, slopes, 0.0).sum(-1)

    def gradients(self, model: Model, theta: np.ndarray) -> np.ndarray:
        """d position / d theta [..., positions, parameters], by complex steps, which are exact."""
        steps = 1e-30 * (np.abs(theta) + (theta == 0))
        moved = theta[..., None, :] + 1j * steps[..., None] * np.eye(theta.shape[-1])
        return np.swapaxes(self.position(model, moved).imag / steps[..., None], -1, -2)
