"""NumPyro's No-U-Turn sampler, run in short compiled stretches on a posterior whitened at its mode.

Data, priors and the whitening are arguments, so a program is compiled once for each structure. A chain
carries its own random key, so its draws depend neither on the length of a stretch nor on the devices.
"""

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.contract import Model
from degjax.errors import FitError
from degjax.inference.bayes.density import Density, Mode, Target, log_posterior
from degjax.numerics.batching import batched, progress_bar

MAX_DEPTH = 10
_STRETCH = 256  # iterations at most
_PATIENCE = 0.3  # seconds a stretch should take, which is how long Ctrl-C waits
_QUIET = 2.0  # seconds before a bar appears unasked
_WINDOWS = (0.3, 0.4, 0.3)


class Statistics(NamedTuple):
    """What each transition did, under ArviZ's names."""

    diverging: Any
    energy: Any
    lp: Any
    n_steps: Any
    acceptance_rate: Any
    step_size: Any


class Chain(NamedTuple):
    """A chain's whitened position with its potential and gradient, and the state of dual averaging."""

    z: Any
    potential: Any
    gradient: Any
    key: Any
    log_step: Any
    averaging: Any


class Stretch(NamedTuple):
    """position = centre + factor·z. Where `target_accept` is 0 the step size stays as it is."""

    target: Target
    centre: Any
    factor: Any
    target_accept: Any
    iterations: Any


def advance(structure: Model, stretch: Stretch, chain: Chain) -> tuple[Chain, tuple[Array, Array]]:
    """The chain after `stretch.iterations` transitions, and buffers with their positions and statistics."""
    from numpyro.infer import hmc_util

    def potential(z: Array) -> Array:
        return -log_posterior(structure, stretch.target, stretch.centre + (stretch.factor * z).sum(1))

    def kinetic(_: Any, momentum: Array) -> Array:
        return (momentum**2).sum() / 2

    leapfrog = hmc_util.velocity_verlet(potential, kinetic)[1]
    average = hmc_util.dual_averaging()[1]

    def transition(k: Array, state: tuple[Chain, tuple[Array, Array]]) -> tuple[Chain, tuple[Array, Array]]:
        chain, (positions, statistics) = state
        key, for_momentum, for_tree = jax.random.split(
            jax.random.wrap_key_data(chain.key, impl="threefry2x32"), 3
        )
        momentum, step = jax.random.normal(for_momentum, chain.z.shape), jnp.exp(chain.log_step)
        start = hmc_util.IntegratorState(chain.z, momentum, chain.potential, chain.gradient)
        unit_mass = jnp.ones_like(chain.z)
        tree = hmc_util.build_tree(
            leapfrog, kinetic, start, unit_mass, step, for_tree, max_tree_depth=MAX_DEPTH
        )
        accept = tree.sum_accept_probs / tree.num_proposals
        averaging = average(stretch.target_accept - accept, chain.averaging)
        log_step = jnp.where(stretch.target_accept > 0, averaging[0], chain.log_step)
        moved = (tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad)
        row = Statistics(tree.diverging, tree.z_proposal_energy, -moved[1], tree.num_proposals, accept, step)
        buffers = positions.at[k].set(moved[0]), statistics.at[k].set(jnp.array(row, dtype=float))
        return Chain(*moved, jax.random.key_data(key), log_step, averaging), buffers

    empty = jnp.zeros((_STRETCH, len(chain.z))), jnp.zeros((_STRETCH, len(Statistics._fields)))
    return jax.lax.fori_loop(0, stretch.iterations, transition, (chain, empty))


class _Runner:
    """Runs all chains, in stretches timed to return to Python a few times a second."""

    def __init__(self, density: Density, keys: np.ndarray, report: Callable[[int], Any]) -> None:
        self.density, self.keys, self.report = density, keys, report
        self.length = 2

    def __call__(
        self, start: np.ndarray, factor: np.ndarray, log_step: float, target_accept: float, iterations: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Positions [chains, iterations, free], their statistics, and the log of the tuned step size."""
        density, count, centre = self.density, len(start), start.mean(0)
        heights, gradients = density(start)
        steps, zeros = np.full(count, log_step), np.zeros(count)
        averaging = (steps, steps, zeros, np.zeros(count, dtype=np.int64), steps)
        z = np.linalg.solve(factor, (start - centre).T).T
        chains = Chain(z, -heights, -gradients @ factor, self.keys, steps, averaging)
        frame = (density.target, density.whole(centre), density.whole(factor.T).T, np.float64(target_accept))
        run, parts = batched(advance, density.model.structure), []
        while iterations:
            length, began = min(self.length, iterations), time.perf_counter()
            chains, buffers = run(Stretch(*frame, np.int64(length)), chains, chunk=1)
            pace = length / (time.perf_counter() - began)
            self.length = int(np.clip(_PATIENCE * pace, 1, min(8 * self.length, _STRETCH)))
            parts.append([buffer[:, :length] for buffer in buffers])
            iterations -= length
            self.report(length)
        self.keys = chains.key
        z, statistics = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        return centre + z @ factor.T, statistics, float(chains.averaging[1].mean())


def _scattered(density: Density, mode: Mode, rng: np.random.Generator, chains: int) -> np.ndarray:
    """Starts spread more widely than the posterior, but drawn in from where it is vanishingly small."""
    offsets = 2 * rng.standard_normal((chains, len(mode.position))) @ mode.factor.T
    floor = density(mode.position[None])[0][0] - 20 - 4 * len(mode.position)
    for _ in range(60):
        if not (low := density(mode.position + offsets)[0] < floor).any():
            return mode.position + offsets
        offsets[low] /= 2
    raise FitError("The posterior is not finite round its mode, so no chain can start. Check the priors.")


def _rewhitened(factor: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`factor`, moved toward the covariance within the chains as far as their length warrants."""
    positions = positions[:, positions.shape[1] // 5 :]
    size = len(factor)
    scores = np.linalg.solve(factor, (positions - positions.mean(1, keepdims=True)).reshape(-1, size).T)
    weight = 10.0 * size
    return factor @ np.linalg.cholesky(
        (scores @ scores.T + weight * np.eye(size)) / (scores.shape[1] + weight)
    )


def _reporter(stack: ExitStack, progress: bool | None, total: int) -> Callable[[int], None]:
    """Advances a bar. Unasked, it appears only where someone is watching, once sampling has proved slow."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    bar = stack.enter_context(progress_bar("Sampling", total)) if progress else None
    done, due = 0, time.perf_counter() + _QUIET

    def report(count: int) -> None:
        nonlocal bar, done
        done += count
        if bar is not None:
            bar(count)
        elif progress is None and watched and time.perf_counter() > due:
            bar = stack.enter_context(progress_bar("Sampling", total))
            bar(done)

    return report


def run_chains(
    density: Density, mode: Mode, rng: np.random.Generator, settings: Any, progress: bool | None
) -> tuple[np.ndarray, Statistics]:
    """Draws of theta [chains, draws, parameters], and their statistics [chains, draws]."""
    start, factor, log_step = _scattered(density, mode, rng, settings.chains), mode.factor, np.log(0.7)
    keys = rng.integers(2**32, size=(settings.chains, 2), dtype=np.uint32)
    windows = np.diff(np.round(settings.warmup * np.cumsum([0, *_WINDOWS])).astype(int)).tolist()
    with ExitStack() as stack:
        run = _Runner(density, keys, _reporter(stack, progress, settings.warmup + settings.draws))
        for number, window in enumerate(windows, 1):
            if window:
                positions, _, log_step = run(start, factor, log_step, settings.target_accept, window)
                start = positions[:, -1]
                factor = _rewhitened(factor, positions) if number < len(windows) else factor
        positions, statistics, _ = run(start, factor, log_step, 0.0, settings.draws)
    return density.natural(positions), Statistics(*np.moveaxis(statistics, -1, 0))
