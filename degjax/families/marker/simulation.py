"""Exact draws of failure times and markers: one draw for each step, and no grid of times."""

import numpy as np

from degjax.core.contract import Model


def time_in_steps(changes: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How long a unit has spent in each step [..., steps] by `time`."""
    begins = np.append(0.0, changes)
    return np.clip(time[..., None] - begins, 0, np.diff(begins, append=np.inf))


def _passage_time(rng: np.random.Generator, gap: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """Inverse Gaussian draws with mean gap/speed and shape gap², by Michael, Schucany and Haas's method.

    `rng.wald` subtracts nearly equal numbers when the speed is small, which it is for a path that ends near 0.
    """
    half = rng.standard_normal(gap.shape) ** 2 / (2 * gap)
    faster = speed + half + np.sqrt(half * (half + 2 * speed))
    return np.where(rng.random(gap.shape) * (faster + speed) < faster, gap / faster, gap * faster / speed**2)


def outcomes(
    model: Model,
    theta: np.ndarray,
    stress: np.ndarray,
    changes: np.ndarray,
    ends: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, whether it is a failure, and the rising marker, of units censored at `ends` (which may be inf).

    Each step draws where a free path would end, whether the bridge to there touches the threshold, and when.
    """
    p = model.at_stress(theta, stress)
    drift, marker_drift = (np.broadcast_to(p[name], len(stress)) for name in ("drift", "marker_drift"))
    time, failed = np.array(ends, dtype=float), np.zeros(ends.shape, dtype=bool)
    gaps = np.full(ends.shape, 1 / p["sigma"])
    for begin, stop, speed in zip([0, *changes], [*changes, np.inf], drift / p["sigma"], strict=True):
        running = ~failed & (ends > begin)
        gap, length = gaps[running], np.minimum(ends[running], stop) - begin
        # The final gap over the length, which stays finite in a step without end.
        slope = gap / length - speed + rng.standard_normal(gap.shape) / np.sqrt(length)
        touched = rng.standard_exponential(gap.shape) > 2 * gap * slope
        passage = 1 / (1 / length + 1 / _passage_time(rng, gap, np.abs(slope)))
        time[running] = np.where(touched, begin + passage, ends[running])
        gaps[running], failed[running] = np.where(touched, 0.0, slope * length), touched
    spent, rho = time_in_steps(changes, time), p["correlation"]
    latent_noise = (1 - spent @ drift) / p["sigma"] - gaps
    noise = rho * latent_noise + np.sqrt(time * (1 - rho**2)) * rng.standard_normal(ends.shape)
    return time, failed, spent @ marker_drift + p["marker_sigma"] * noise
