"""Exact draws of failure times and markers: one draw for each step, and no grid of times."""

from functools import partial

import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Parametrised
from degjax.numerics.arrays import AnyArray, Levels, Theta
from degjax.numerics.precision import namespace
from degjax.numerics.random import Draws, Generator, Mask, draw_where, namespace_of


def time_in_steps(changes: Float[np.ndarray, " changes"], time: Draws) -> Float[AnyArray, "*draws steps"]:
    """How long a unit has spent in each step by `time`."""
    begins = np.append(0.0, changes)
    return namespace(time).clip(time[..., None] - begins, 0, np.diff(begins, append=np.inf))


def _passage_time(rng: Generator, gap: Draws, speed: Draws) -> Draws:
    """Inverse Gaussian draws with mean gap/speed and shape gap², by Michael, Schucany and Haas's method.

    `rng.wald` subtracts nearly equal numbers when the speed is small, which it is for a path that ends near 0.
    """
    xp, half = namespace_of(rng), rng.standard_normal(gap.shape) ** 2 / (2 * gap)
    faster = speed + half + xp.sqrt(half * (half + 2 * speed))
    return xp.where(rng.random(gap.shape) * (faster + speed) < faster, gap / faster, gap * faster / speed**2)


def _step(
    begin: float, stop: float, speed: Draws, rng: Generator, gap: Draws, end: Draws
) -> tuple[Draws, Mask, Draws]:
    """Where a free path would end, whether the bridge to there touches the threshold, and when."""
    xp = namespace_of(rng)
    length = xp.minimum(end, stop) - begin
    # The final gap over the length, which stays finite in a step without end.
    slope = gap / length - speed + rng.standard_normal(gap.shape) / xp.sqrt(length)
    touched = rng.standard_exponential(gap.shape) > 2 * gap * slope
    passage = 1 / (1 / length + 1 / _passage_time(rng, gap, abs(slope)))
    return xp.where(touched, 0.0, slope * length), touched, xp.where(touched, begin + passage, end)


def outcomes(
    model: Parametrised,
    theta: Theta,
    stress: Levels,
    changes: Float[np.ndarray, " changes"],
    ends: Draws,
    rng: Generator,
) -> tuple[Draws, Mask, Draws]:
    """The time, whether it is a failure, and the rising marker, of units censored at `ends` (which may be inf)."""
    xp, p = namespace_of(rng), model.at_stress(theta, stress)
    drift, marker_drift = (xp.broadcast_to(p[name], len(stress)) for name in ("drift", "marker_drift"))
    gaps, failed, time = xp.ones(ends.shape) / p["sigma"], xp.zeros(ends.shape, bool), xp.array(ends, float)
    for begin, stop, speed in zip([0, *changes], [*changes, np.inf], drift / p["sigma"], strict=True):
        step, running = partial(_step, begin, stop, speed), ~failed & (ends > begin)
        gaps, failed, time = draw_where(rng, running, step, (gaps, failed, time), gaps, ends)
    spent, rho = time_in_steps(changes, time), p["correlation"]
    latent_noise = (1 - spent @ drift) / p["sigma"] - gaps
    noise = rho * latent_noise + xp.sqrt(time * (1 - rho**2)) * rng.standard_normal(ends.shape)
    return time, failed, spent @ marker_drift + p["marker_sigma"] * noise
