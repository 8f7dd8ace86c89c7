"""NumPyro's No-U-Turn sampler, run in short compiled stretches on a posterior whitened at its mode.

Data, priors, the whitening and the length of the warm-up are arguments, so a program is compiled once for each
structure. A chain carries its own random key, so its draws depend neither on the stretches nor on the devices.
"""

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt32

from degjax.core.contract import AbstractModel
from degjax.errors import DegjaxError, FitError
from degjax.inference.bayes.density import LogPosterior, Mode, Positions, PosteriorArrays, Root, log_posterior
from degjax.numerics import caps
from degjax.numerics.arrays import AnyArray, HostTheta, HostThetas, Numbers, Scalar
from degjax.numerics.batching import batched
from degjax.numerics.scalars import share, whole_number

#: What each transition did, under ArviZ's names.
STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")
Statistics: TypeAlias = dict[str, Float[np.ndarray, "chains draws"]]
#: For each transition, the whitened position and then the statistics.
Trace: TypeAlias = Float[AnyArray, "*chains iterations columns"]

_STRETCH = 256  # iterations at most
_PATIENCE = 0.3  # seconds a stretch should take, which is how long Ctrl-C waits
_QUIET = 2.0  # seconds before a bar appears unasked
_WINDOWS = (0.3, 0.4, 0.3)


class SamplerSettings(NamedTuple):
    """The arguments of `degjax.sample` that an update uses again."""

    seed: int
    chains: int
    draws: int
    warmup: int
    target_accept: float


def checked_settings(
    seed: int | None, chains: int, draws: int, warmup: int, target_accept: float
) -> SamplerSettings:
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else whole_number("seed", seed)
    chains = whole_number("chains", chains, 1, cap=caps.CHAINS)
    draws, warmup = whole_number("draws", draws, 8), whole_number("warmup", warmup)
    caps.DRAWS.check("chains × draws", chains * draws)
    caps.WARMUP.check("chains × warmup", chains * warmup)
    return SamplerSettings(seed, chains, draws, warmup, share("target_accept", target_accept, DegjaxError))


class StepTuning(NamedTuple):
    """Dual averaging of the log step size: Hoffman and Gelman (2014), section 3.2, with their constants."""

    first: Numbers
    current: Numbers
    average: Numbers
    steps: Numbers
    shortfall: Numbers

    def after(self, shortfall: Numbers) -> "StepTuning":
        """The state after a transition whose acceptance rate fell this far short of the target."""
        count, total = self.steps + 1, self.shortfall + shortfall
        current = self.first - jnp.sqrt(count) / 0.05 * total / (count + 10)
        return StepTuning(
            self.first, current, self.average + (current - self.average) / count**0.75, count, total
        )


class Chain(NamedTuple):
    """A chain's whitened position with its potential and gradient."""

    z: Float[AnyArray, "*chains free"]
    potential: Float[AnyArray, "*chains"]
    gradient: Float[AnyArray, "*chains free"]
    key: UInt32[AnyArray, "*chains 2"]
    tuning: StepTuning


class Stretch(NamedTuple):
    """position = centre + root·z. Where `target_accept` is 0 the step size stays as it is."""

    arrays: PosteriorArrays
    centre: HostTheta
    root: Float[np.ndarray, "parameters free"]
    target_accept: np.float64
    iterations: np.int64


def advance(structure: AbstractModel, stretch: Stretch, chain: Chain) -> tuple[Chain, Trace]:
    """The chain after `stretch.iterations` transitions, and a buffer that begins with their trace."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    def potential(z: Float[jax.Array, " free"]) -> Scalar:
        return -log_posterior(structure, stretch.arrays, stretch.centre + (stretch.root * z).sum(1))

    initial, transit = hmc(potential, algo="NUTS")
    # NumPyro's own adaptation is compiled for one length of warm-up, and cannot pool the chains.
    blank = initial(ParamInfo(*chain[:3]), 0, adapt_step_size=False, adapt_mass_matrix=False)

    def transition(k: int, state: tuple[Chain, jax.Array]) -> tuple[Chain, jax.Array]:
        (z, energy, gradient, key, tuning), trace = state
        step = jnp.exp(jnp.where(stretch.target_accept > 0, tuning.current, tuning.first))
        old = blank._replace(z=z, potential_energy=energy, z_grad=gradient)
        key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
        new = transit(old._replace(rng_key=key, adapt_state=old.adapt_state._replace(step_size=step)))
        row = jnp.array(
            [new.diverging, new.energy, -new.potential_energy, new.num_steps, new.accept_prob, step]
        )
        tuning = tuning.after(stretch.target_accept - new.accept_prob)
        moved = Chain(new.z, new.potential_energy, new.z_grad, jax.random.key_data(new.rng_key), tuning)
        return moved, trace.at[k].set(jnp.concatenate([new.z, row]))

    empty = jnp.zeros((_STRETCH, len(chain.z) + len(STATISTICS)))
    return jax.lax.fori_loop(0, stretch.iterations, transition, (chain, empty))


class _Runner:
    """Runs all chains, in stretches timed to return to Python a few times a second."""

    def __init__(self, density: LogPosterior, keys: UInt32[np.ndarray, "chains 2"]) -> None:
        self.density, self.keys, self.length, self.log_step = density, keys, 2, np.log(0.7)
        self.report: Callable[[int], bool | None] = lambda done: None

    def __call__(
        self, start: Positions, root: Root, target_accept: float, iterations: int
    ) -> tuple[Positions, Trace]:
        """Positions [chains, iterations, free] and their statistics. The chains then share one tuned step."""
        density, centre = self.density, start.mean(0)
        heights, gradients = density(start)
        steps, zeros = np.full(len(start), self.log_step), np.zeros(len(start))
        z = np.linalg.solve(root, (start - centre).T).T
        chains = Chain(
            z, -heights, -gradients @ root, self.keys, StepTuning(steps, steps, steps, zeros, zeros)
        )
        frame = (density.arrays, density.whole(centre), density.whole(root.T).T, np.float64(target_accept))
        run, parts = batched(advance, density.model.structure), []
        while iterations:
            length, began = min(self.length, iterations), time.perf_counter()
            chains, trace = run(Stretch(*frame, np.int64(length)), chains, chunk=1)
            pace = length / (time.perf_counter() - began)
            self.length = int(np.clip(_PATIENCE * pace, 1, min(8 * self.length, _STRETCH)))
            parts.append(trace[:, :length])
            iterations -= length
            self.report(length)
        self.keys, self.log_step = np.asarray(chains.key), np.mean(chains.tuning.average)
        z, statistics = np.split(np.concatenate(parts, axis=1), [len(root)], axis=2)
        return centre + z @ root.T, statistics


def _scattered(density: LogPosterior, mode: Mode, rng: np.random.Generator, chains: int) -> Positions:
    """Starts spread more widely than the posterior, but drawn in from where it is vanishingly small."""
    offsets = 2 * rng.standard_normal((chains, len(mode.position))) @ mode.root.T
    floor = density(mode.position[None])[0][0] - 20 - 4 * len(mode.position)
    for _ in range(60):
        if not (low := density(mode.position + offsets)[0] < floor).any():
            return mode.position + offsets
        offsets[low] /= 2
    raise FitError("The posterior is not finite round its mode, so no chain can start. Check the priors.")


def _rewhitened(root: Root, positions: Positions) -> Root:
    """`root`, moved toward the covariance within the chains as far as their length warrants."""
    positions, size = positions[:, positions.shape[1] // 5 :], len(root)
    scores = np.linalg.solve(root, (positions - positions.mean(1, keepdims=True)).reshape(-1, size).T)
    weight = 10.0 * size
    return root @ np.linalg.cholesky((scores @ scores.T + weight * np.eye(size)) / (scores.shape[1] + weight))


def run_chains(
    density: LogPosterior,
    mode: Mode,
    rng: np.random.Generator,
    settings: SamplerSettings,
    progress: bool | None,
) -> tuple[HostThetas, Statistics]:
    """Draws of theta, one chain after another. Unasked, a bar appears only if someone is watching a slow run."""
    start, root = _scattered(density, mode, rng, settings.chains), mode.root
    run = _Runner(density, rng.integers(2**32, size=(settings.chains, 2), dtype=np.uint32))
    windows = np.diff(np.round(settings.warmup * np.cumsum([0, *_WINDOWS])).astype(int)).tolist()
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    with ExitStack() as stack:
        if watched if progress is None else progress:
            from tqdm import tqdm

            total, delay = settings.warmup + settings.draws, 0 if progress else _QUIET
            run.report = stack.enter_context(
                tqdm(total=total, desc="Sampling", leave=False, delay=delay)
            ).update
        for number, window in enumerate(windows, 1):
            if window:
                positions, _ = run(start, root, settings.target_accept, window)
                start = positions[:, -1]
                root = _rewhitened(root, positions) if number < len(windows) else root
        positions, statistics = run(start, root, 0.0, settings.draws)
    thetas = density.natural(positions.reshape(-1, len(root)))
    return thetas, dict(zip(STATISTICS, np.asarray(statistics).transpose(2, 0, 1), strict=True))
