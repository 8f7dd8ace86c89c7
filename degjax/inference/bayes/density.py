"""The log-posterior in unconstrained coordinates, and its mode."""

from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates, known_values
from degjax.core.prepared import Block, PreparedData
from degjax.errors import FitError, Fix
from degjax.inference.bayes.factors import FactorDensity, LinkNormalPrior, log_priors
from degjax.inference.bayes.joint import JointPrior
from degjax.inference.bayes.priors import Priors
from degjax.numerics.arrays import HostThetas, Scalar, Theta
from degjax.numerics.batching import NO_MESH, batched, devices, take
from degjax.numerics.newton import Point, maximise, spectrum

Positions: TypeAlias = Float[np.ndarray, "*points free"]
#: A square root of a covariance.
Root: TypeAlias = Float[np.ndarray, "free free"]

_CLIMBS = 4
_JOINT_STARTS = 16
_STEP = 1e-5
# Along a flat direction the first guess at the posterior's width is no more than this.
_WIDEST = 10.0


class PosteriorArrays(NamedTuple):
    """All that the log-posterior depends on, as a pytree. Blocks of one shape are stacked."""

    coordinates: Coordinates
    priors: tuple[FactorDensity, ...]
    stacks: tuple[tuple[Block, Block], ...]


def _stacks(prepared: PreparedData) -> tuple[tuple[Block, Block], ...]:
    groups: dict[tuple[tuple[int, ...], ...], list[tuple[Block, Block]]] = {}
    for block in zip(prepared.conditions, prepared.observed, strict=True):
        groups.setdefault(tuple(np.shape(leaf) for leaf in jax.tree.leaves(block)), []).append(block)
    return tuple(jax.tree.map(lambda *leaves: np.stack(leaves), *group) for group in groups.values())


def log_posterior(structure: AbstractModel, arrays: PosteriorArrays, position: Theta) -> Scalar:
    """The log-density of `position`, up to a constant."""
    theta = arrays.coordinates.natural(structure, position)

    def block(pair: tuple[Block, Block]) -> Scalar:
        return structure.path_log_likelihoods(theta, *pair).sum()

    slopes = arrays.coordinates.log_slopes(structure, position, theta)
    total = jax.numpy.sum(slopes + log_priors(structure, arrays.priors, theta))
    for stack in arrays.stacks:
        single = len(jax.tree.leaves(stack)[0]) == 1
        total += block(take(stack, 0)) if single else jax.lax.map(jax.checkpoint(block), stack).sum()
    return total


_with_gradient = jax.value_and_grad(log_posterior, argnums=2)


class Mode(NamedTuple):
    """The highest point, a square root of the covariance there, and any other peak of comparable mass."""

    position: Positions
    root: Root
    rival: Positions | None


class LogPosterior:
    """The log-posterior of `priors` and the data, over the free coordinates."""

    def __init__(self, priors: Priors, prepared: PreparedData) -> None:
        model = self.model = priors.model
        self.priors, self.free = priors, np.flatnonzero(model.free)
        with np.errstate(all="ignore"):
            self.guesses = np.where(model.free, model.starts(prepared), known_values(model))
        self.coordinates = Coordinates.of(model, prepared, self.guesses[0]).within(priors.bounds())
        arrays = PosteriorArrays(self.coordinates, priors.densities(), _stacks(prepared))
        # Copied once, and tied to no mesh, so that any program may take them.
        with jax.enable_x64(True), jax.default_device(devices()[0]), jax.set_mesh(NO_MESH):
            self.arrays = jax.device_put(arrays, may_alias=True)

    def whole(self, positions: Positions) -> HostThetas:
        whole = np.zeros((*positions.shape[:-1], len(self.model.names)))
        whole[..., self.free] = positions
        return whole

    def natural(self, positions: Positions) -> HostThetas:
        return self.coordinates.natural(self.model, self.whole(positions))

    def position(self, thetas: HostThetas) -> Positions:
        return self.coordinates.position(self.model, thetas)[..., self.free]

    def __call__(self, positions: Positions) -> tuple[Float[np.ndarray, " points"], Positions]:
        """The heights, -inf where a height or a gradient is not finite, and the gradients."""
        run = batched(_with_gradient, self.model.structure)
        heights, gradients = run(self.arrays, self.whole(positions), chunk=1)
        gradients = gradients[:, self.free]
        return np.where(np.isfinite(heights) & np.isfinite(gradients).all(1), heights, -np.inf), gradients

    def _point(self, positions: Positions, _: Int[np.ndarray, " points"]) -> Point:
        """Differences of gradients are ample for whitening, and spare the compilation of a Hessian."""
        count, size = positions.shape
        steps = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        heights, gradients = self((positions[:, None] + steps).reshape(-1, size))
        gradients = gradients.reshape(count, -1, size)
        with np.errstate(all="ignore"):
            hessian = (gradients[:, 1 : size + 1] - gradients[:, size + 1 :]) / (2 * _STEP)
            return Point(heights[:: len(steps)], gradients[:, 0], (hessian + np.swapaxes(hessian, 1, 2)) / 2)

    @np.errstate(all="ignore")
    def _starts(self) -> Positions:
        """The best of the fit's own starting values, also moved into mixtures and joint priors; and the middle."""
        model, thetas = self.model, [*self.guesses]
        middle = self.natural(np.zeros(len(self.free)))
        allowed = np.tile(self.guesses[0], (_JOINT_STARTS, 1))
        for factor in self.priors.factors:
            own = np.isin(model.names, factor.names)
            if isinstance(factor, JointPrior):
                if len(values := factor.plausible(model, _JOINT_STARTS)):
                    allowed[:, factor.index(model)], middle[factor.index(model)] = values, values[0]
            elif isinstance(factor, LinkNormalPrior):
                centred = factor.coordinates(model)._replace(known=middle)
                middle = centred.natural(model, factor.mean @ factor.placement(model))
            elif len(parts := np.hstack([each.middle for each in factor.components])) > 1:
                thetas += [np.where(own, value, self.guesses[0]) for value in parts]
        thetas += [each for each in allowed if (each != self.guesses[0]).any()]
        starts = np.nan_to_num(self.position(np.array([*thetas, middle])), posinf=0.0, neginf=0.0)
        heights = self(starts)[0]
        if not np.isfinite(heights).any():
            raise FitError(
                f"The posterior of {type(model).__name__} is not finite at any starting value. Check the numbers "
                "in the priors, the readings, and any values given to " + Fix() + "."
            )
        return starts[[*np.argsort(-heights[:-1], kind="stable")[: _CLIMBS - 1], -1]]

    def mode(self) -> Mode:
        ascent = maximise(self._point, self._starts(), tolerance=1e-4, steps=150)
        if not ascent.point.finite().any():
            raise FitError("The posterior has no finite curvature at any starting value. Check the priors.")
        sound = take(ascent, ascent.point.finite())
        position, converged, (height, _, hessian) = sound.position, sound.converged, sound.point
        values, vectors, scale = spectrum(hessian - np.eye(len(self.free)) / _WIDEST**4)
        roots = scale[:, :, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))[:, None, :]
        roots /= np.maximum(np.abs(roots).max(1, keepdims=True) / _WIDEST, 1.0)
        mass = np.where(converged, height + np.linalg.slogdet(roots)[1], -np.inf)
        best = int(mass.argmax() if converged[height > height.max() - 1].any() else height.argmax())
        apart = np.linalg.norm(np.linalg.solve(roots[best], (position - position[best]).T), axis=0) > 5
        rivals = position[apart & np.isfinite(mass) & (mass > mass[best] + np.log(0.01))]
        return Mode(position[best], roots[best], rivals[0] if len(rivals) else None)
