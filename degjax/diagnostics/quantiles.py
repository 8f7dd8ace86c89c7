"""Quantile residuals: independent standard normal numbers if the model is true (Dunn and Smyth 1996).

An increment's residual is Φ⁻¹ of its distribution function. Where the gauge or an atom at zero gives a range
of probabilities, one is drawn from that range. Under unit variation each unit's factor is drawn from its
distribution given that unit's readings; readings and factor then have the joint law of the model, so the
residuals given the factor are exact.
"""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from degjax.diagnostics.significance import paths_of
from degjax.errors import ModelError
from degjax.families.process import likelihood
from degjax.families.process.blocks import PreparedIncrements, Sizes
from degjax.families.process.law import SMALLEST
from degjax.families.process.process import Params, Process
from degjax.io.table import starts_of_runs
from degjax.life.source import whole_number
from degjax.numerics.batching import batched, concatenate, take
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit

# Edges of cells about the mode of a unit's score, in widths of its peak; wider where there is little mass.
_EDGES = 2 * np.sinh(np.linspace(-2.4, 2.4, 97))
_CHUNK = 256
_QUICK = 256  # increments up to which compiling takes longer than running, bootstrap included


def _draw_scores(process: Process, design: Any, item: tuple[Array, Any, Array]) -> Array:
    theta, seen, uniform = item

    def draw(design: Any, seen: Any, uniform: Array) -> Array:
        mode, width = likelihood.score_posterior(process, theta, design, seen)
        middles = mode + width * (_EDGES[1:] + _EDGES[:-1]) / 2
        logs = jax.vmap(likelihood.given_score(process, theta, design, seen))(middles).log_likelihood
        logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs) - middles**2 / 2
        mass = jnp.cumsum(jnp.exp(logs - logs.max()) * np.diff(_EDGES))
        return mode + width * jnp.interp(uniform, jnp.append(0.0, mass / mass[-1]), _EDGES)

    return jax.vmap(draw)(design, seen, uniform)


def unit_scores(
    layout: PreparedIncrements, thetas: np.ndarray, seen: list[Any], rng: np.random.Generator
) -> np.ndarray:
    """A draw [data sets, units] of each unit's normal score, given its readings."""
    uniform = rng.random((len(thetas), layout.units))
    scores, run = (
        np.zeros(uniform.shape),
        batched(_draw_scores, layout.law, layout.count <= _QUICK),
    )
    for design, block, owners in zip(layout.conditions, seen, layout.owners, strict=True):
        drawn = run(design, (thetas, block, uniform[:, owners]), chunk=1)
        scores[:, owners[owners >= 0]] = drawn[:, owners >= 0]
    return scores


def _log_tails(process: Process, _: None, item: tuple[Array, Array, Params]) -> tuple[Array, Array]:
    size, exposure, p = item
    if not process.zero_allowed:
        return process.log_tails(size, exposure, p)
    # Something the density can take stands in for 0, whose probability `log_density` gives.
    below, above = process.log_tails(jnp.where(size > 0, size, process.rates(p)[0] * exposure), exposure, p)
    return jnp.where(size > 0, below, process.log_density(jnp.zeros_like(size), exposure, p)), above


def _independent(
    process: Process, sizes: Sizes, limit: Any, exposure: np.ndarray, p: Params, rng: np.random.Generator
) -> np.ndarray:
    from scipy.special import ndtri_exp

    size, ranged = sizes.size, np.zeros(sizes.size.shape, dtype=bool)
    if process.monotone:
        ranged = size <= (0.0 if process.zero_allowed else SMALLEST)
    if sizes.below is not None:
        size, ranged = np.where(sizes.below, limit, size), ranged | sizes.below
    items = jax.tree.map(lambda leaf: np.broadcast_to(leaf, size.shape).ravel(), (size, exposure, p))
    quick = size.shape[1] <= _QUICK
    tails = batched(_log_tails, process.structure, quick)(None, items, chunk=_CHUNK, shrink=False)
    below, above = (each.reshape(size.shape) for each in tails)
    below = below - ranged * rng.standard_exponential(size.shape)
    lower = ranged | (below < above)
    return np.where(lower, 1, -1) * ndtri_exp(np.where(lower, below, above))


def _innovations(
    miss: np.ndarray, variance: np.ndarray, error: np.ndarray, exact: np.ndarray, opens: np.ndarray
) -> np.ndarray:
    """Standardised errors of predicting each increment from its unit's earlier ones.

    The increments' covariance is tridiagonal, so they are its Cholesky factor's solution for `miss`.
    """
    from scipy.linalg import cholesky_banded, solve_banded

    diagonal = variance + error[:, None] * (2 - (opens & exact))
    beside = -error[:, None] * ~np.roll(opens, -1)
    factor = cholesky_banded(np.stack([diagonal.ravel(), beside.ravel()]), lower=True)
    return solve_banded((1, 0), factor, miss.ravel()).reshape(miss.shape)


def quantile_residuals(
    layout: PreparedIncrements,
    thetas: np.ndarray,
    sizes: Sizes,
    scores: np.ndarray | None,
    rng: np.random.Generator,
    some: Any = slice(None),
) -> np.ndarray:
    """The residuals [data sets, increments] of the increments `some`, each data set at its own theta."""
    process, spans, laws = layout.law, layout.spans, []
    for k, theta in enumerate(thetas):
        factor = None if scores is None else process.unit_factor(theta, scores[k])[spans.unit]
        law = layout.laws(theta, factor)
        laws.append(jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, layout.count)), law))
    exposure, p = concatenate(laws)
    if process.measurement_error:
        mean, variance = (np.asarray(rate) * exposure for rate in process.rates(p))
        error, exact = process.get(thetas, "error_sd") ** 2, spans.exact_start[spans.unit]
        return _innovations(sizes.size - mean, variance, error, exact, starts_of_runs(spans.unit))[:, some]
    sizes, exposure, p = take((sizes, exposure, p), (slice(None), some))
    return _independent(process, sizes, take(spans.limit, some), exposure, p, rng)


def observed(fit: "Fit", rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """The residual of each increment of the fitted data, and each unit's score if units vary."""
    process, layout = paths_of(fit, "A residual")
    if process.monotone:
        # The exact life of a path that only rises is the distribution function of an increment.
        try:
            process.check_method("exact")
        except ModelError as error:
            raise ModelError(
                f"{process!r} has no exact distribution function, which residuals need. Try another model."
            ) from error
    thetas, scores = fit.theta[None], None
    if process.unit_variation:
        scores = unit_scores(layout, thetas, take(layout.observed, None), rng)
    values = quantile_residuals(layout, thetas, take(layout.values, None), scores, rng)[0]
    if (bad := ~np.isfinite(values)).any():
        unit, span = fit.data.describe(int(bad.argmax()))
        raise ModelError(
            f"{unit} has an increment {span} whose probability under {type(process).__name__} could not be "
            "computed, so it has no residual. Check that reading, or try another process."
        )
    return values, None if scores is None else scores[0]


@float64
def residuals(fit: "Fit", seed: int = 0) -> pd.DataFrame:
    """One row for each increment, with a `residual` that is independent N(0, 1) if the model is true.

    `time` is the end of the increment and `expected` its mean for a typical unit, on the modelled scale.
    Under unit variation `unit_score` is the unit's own log rate in standard deviations. `seed` matters only
    under unit variation, or for increments that are 0 or below the resolution, whose residuals are
    randomised.
    """
    process, layout = paths_of(fit, "A residual")
    values, scores = observed(fit, np.random.default_rng(whole_number("seed", seed)))
    data, steps = fit.data, fit.data.increments
    exposure, p = layout.laws(fit.theta)
    where = {"unit": data.units[steps.unit], "time": steps.end}
    what = {
        "increment": layout.values.size,
        "expected": np.asarray(process.rates(p)[0]) * exposure,
        "residual": values,
    } | ({} if scores is None else {"unit_score": scores[steps.unit]})
    stresses = {name: data.column(name)[steps.last] for name in process.columns if name not in where | what}
    return pd.DataFrame(where | stresses | what)
