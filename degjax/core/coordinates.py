"""Unconstrained coordinates in which a problem looks the same whatever the units of time and readings."""

from typing import Any, NamedTuple

import numpy as np

from degjax.core.contract import Model, PreparedData
from degjax.core.support import REAL
from degjax.numerics.precision import namespace


class Coordinates(NamedTuple):
    """theta = link⁻¹(position) × the parameter's own unit, where it is free; a pytree of plain arrays."""

    free: Any
    known: Any
    size: Any
    log_reading: Any
    log_time: Any

    @classmethod
    def of(
        cls, model: Model, layout: PreparedData, near: np.ndarray, free: np.ndarray | None = None
    ) -> "Coordinates":
        """Coordinates for `layout`. `near` holds the values that are not free, and the size of unbounded ones."""
        logs = np.log([layout.reading_scale, layout.time_scale])
        local, measured = model.local_supports(), model.log_units(near, *logs)
        unsized = np.array([local.get(name) == REAL and name not in measured for name in model.names])
        size = np.where(unsized & (near != 0), np.abs(near), 1.0)
        return cls(model.free if free is None else free, np.array(near), size, *logs)

    def _units(self, model: Model, theta: Any) -> Any:
        xp = namespace(theta, self.log_time)
        logs = model.log_units(theta, self.log_reading, self.log_time)
        zero = xp.zeros_like(theta[..., 0])
        return self.size * xp.exp(xp.stack([logs.get(name, 0.0) + zero for name in model.names], axis=-1))

    def natural(self, model: Model, position: Any) -> Any:
        """theta at `position` [..., parameters]."""
        xp = namespace(position, self.log_time)
        columns = [support.natural(position[..., k]) for k, support in enumerate(model.supports.values())]
        plain = xp.where(self.free, xp.stack(columns, axis=-1), self.known)
        return xp.where(self.free, plain * self._units(model, plain), self.known)

    def position(self, model: Model, theta: np.ndarray) -> np.ndarray:
        plain = theta / self._units(model, theta)
        with np.errstate(all="ignore"):
            columns = [support.linked(plain[..., k]) for k, support in enumerate(model.supports.values())]
        return np.where(self.free, np.stack(columns, axis=-1), 0.0)

    def jacobian(self, model: Model, position: np.ndarray) -> np.ndarray:
        """d theta / d position [..., parameters, free], by complex steps, which are exact."""
        steps = 1e-30j * np.eye(len(self.free))[self.free]
        return np.swapaxes(self.natural(model, position[..., None, :] + steps).imag * 1e30, -1, -2)
