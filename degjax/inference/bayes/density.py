"""The log-posterior in a chart, and its mode."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from degjax.core.contract import Model, PreparedData
from degjax.core.coordinates import Coordinates
from degjax.errors import FitError
from degjax.inference.bayes.chart import Chart, scales_of
from degjax.inference.bayes.priors import Priors
from degjax.inference.bayes.terms import Linked
from degjax.numerics.batching import batched
from degjax.numerics.newton import Point, maximise, spectrum

_CLIMBS = 4
_STEP = 1e-5
# Along a flat direction the first guess at the posterior's width is no more than this.
_WIDEST = 10.0


class Target(NamedTuple):
    """All that the log-posterior depends on, as a pytree. Blocks of one shape are stacked."""

    chart: Chart
    priors: tuple[Any, ...]
    stacks: tuple[Any, ...]


def _stacks(layout: PreparedData) -> tuple[Any, ...]:
    groups: dict[Any, list[Any]] = {}
    for block in zip(layout.conditions, layout.observed, strict=True):
        groups.setdefault(tuple(np.shape(leaf) for leaf in jax.tree.leaves(block)), []).append(block)
    return tuple(jax.tree.map(lambda *leaves: np.stack(leaves), *group) for group in groups.values())


def log_posterior(structure: Model, target: Target, position: Array) -> Array:
    """The log-density of `position` [parameters], up to a constant."""
    theta = target.chart.natural(structure, position)

    def block(pair: Any) -> Array:
        return structure.path_log_likelihoods(theta, *pair).sum()

    total = target.chart.log_volume(structure, position, theta)
    total += sum(prior.log_density(structure, theta) for prior in target.priors)
    for stack in target.stacks:
        if len(jax.tree.leaves(stack)[0]) == 1:
            total += block(jax.tree.map(lambda leaf: leaf[0], stack))
        else:
            total += jax.lax.map(jax.checkpoint(block), stack).sum()
    return total


def _slope(structure: Model, target: Target, position: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(log_posterior, argnums=2)(structure, target, position)


class Mode(NamedTuple):
    """The highest point, a square root of the covariance there, and any other peak of comparable mass."""

    position: np.ndarray
    factor: np.ndarray
    rival: np.ndarray | None


class Density:
    """The log-posterior of `priors` and `layout`, over positions [points, free]."""

    def __init__(self, priors: Priors, layout: PreparedData) -> None:
        self.model, self.priors = priors.model, priors
        self.free = np.flatnonzero(self.model.free)
        with np.errstate(all="ignore"):
            self.guesses = self.model.starts(layout)
        size = Coordinates.of(self.model, layout, self.guesses[0]).size
        self.chart = priors.chart(scales_of(layout))._replace(size=size)
        self.small = sum(jax.tree.leaves(seen)[0].size for seen in layout.observed) <= 4096
        densities = tuple(term.density(self.model) for term in priors.terms)
        with jax.enable_x64(True):
            self.target = jax.device_put(Target(self.chart, densities, _stacks(layout)), may_alias=True)

    def whole(self, positions: np.ndarray) -> np.ndarray:
        whole = np.zeros((*positions.shape[:-1], len(self.model.names)))
        whole[..., self.free] = positions
        return whole

    def natural(self, positions: np.ndarray) -> np.ndarray:
        return self.chart.natural(self.model, self.whole(positions))

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The heights, -inf where a height or a gradient is not finite, and the gradients."""
        run = batched(_slope, self.model.structure, self.small)
        heights, gradients = run(self.target, self.whole(positions), chunk=1)
        gradients = gradients[:, self.free]
        return np.where(np.isfinite(heights) & np.isfinite(gradients).all(1), heights, -np.inf), gradients

    def _point(self, positions: np.ndarray, _: np.ndarray) -> Point:
        """Differences of gradients are ample for whitening, and spare the compilation of a Hessian."""
        count, size = positions.shape
        steps = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        heights, gradients = self((positions[:, None] + steps).reshape(-1, size))
        gradients = gradients.reshape(count, -1, size)
        with np.errstate(all="ignore"):
            hessian = (gradients[:, 1 : size + 1] - gradients[:, size + 1 :]) / (2 * _STEP)
            return Point(heights[:: len(steps)], gradients[:, 0], (hessian + np.swapaxes(hessian, 1, 2)) / 2)

    def _starts(self) -> np.ndarray:
        """The best of the fit's own starting values, and the middle of the chart and of the priors."""
        model = self.model
        with np.errstate(all="ignore"):
            guesses = self.chart.position(model, self.guesses)
            middle = np.zeros(len(model.names))
            for term in self.priors.terms:
                if isinstance(term, Linked):
                    middle[term.index(model)] = term.mean
                    theta = self.chart._replace(scales=np.array(term.scales)).natural(model, middle)
                    middle[term.index(model)] = self.chart.position(model, theta)[term.index(model)]
        starts = np.vstack([guesses, middle])[:, self.free]
        starts = np.where(np.isfinite(starts), starts, 0.0)
        heights = self(starts)[0]
        if not np.isfinite(heights).any():
            raise FitError(
                f"The posterior of {type(model).__name__} is not finite at any starting value. Check the numbers "
                "in the priors, the readings, and any values given to model.fix."
            )
        best = np.argsort(-heights[:-1], kind="stable")[: _CLIMBS - 1]
        return starts[[*best, -1]]

    def mode(self) -> Mode:
        ascent = maximise(self._point, self._starts(), tolerance=1e-4, steps=150)
        sound = np.flatnonzero(ascent.point.finite())
        if len(sound) == 0:
            raise FitError("The posterior has no finite curvature at any starting value. Check the priors.")
        position, height = ascent.position[sound], ascent.point.value[sound]
        values, vectors, scale = spectrum(ascent.point.hessian[sound] - np.eye(len(self.free)) / _WIDEST**4)
        factors = scale[:, :, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))[:, None, :]
        factors /= np.maximum(np.abs(factors).max(1, keepdims=True) / _WIDEST, 1.0)
        mass = np.where(ascent.converged[sound], height + np.linalg.slogdet(factors)[1], -np.inf)
        best = int(
            mass.argmax() if ascent.converged[sound][height > height.max() - 1].any() else height.argmax()
        )
        apart = np.linalg.norm(np.linalg.solve(factors[best], (position - position[best]).T), axis=0) > 5
        rivals = position[apart & np.isfinite(mass) & (mass > mass[best] + np.log(0.01))]
        return Mode(position[best], factors[best], rivals[0] if len(rivals) else None)
