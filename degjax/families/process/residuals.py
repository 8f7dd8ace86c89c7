"""Quantile residuals of increments (Dunn and Smyth 1996).

An increment's residual is Φ⁻¹ of its distribution function. A rounded reading's is that of its distribution given
the unit's earlier readings. Where a cell or an atom at zero gives a range of probabilities, one is drawn from that
range. Under unit variation each unit's factor is drawn from its
distribution given that unit's readings; readings and factor then have the joint law of the model, so the
residuals given the factor are exact.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.checks import Chosen, Residuals, Scores
from degjax.core.parameters import Params
from degjax.errors import Call, ModelError, Option
from degjax.families.process import likelihood, rounding
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.law import SMALLEST, Draws, IncrementLaw
from degjax.families.process.likelihood import PathConditions, RowStatistics
from degjax.families.process.sizes import Sizes
from degjax.families.process.spans import Spans
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import HostTheta, HostThetas, Scalar, Theta, Traced
from degjax.numerics.batching import batched, concatenate, take

# Edges of cells about the mode of a unit's score, in widths of its peak; wider where there is little mass.
_EDGES = 2 * np.sinh(np.linspace(-2.4, 2.4, 97))
_CHUNK = 256


def _draw_scores(
    law: IncrementLaw, paths: PathConditions, item: tuple[Theta, RowStatistics, Traced]
) -> Traced:
    theta, observed, uniform = item

    def draw(path: PathConditions, observed: RowStatistics, uniform: Scalar) -> Scalar:
        mode, width = likelihood.score_posterior(law, theta, path, observed)
        middles = mode + width * (_EDGES[1:] + _EDGES[:-1]) / 2
        logs = jax.vmap(likelihood.given_score(law, theta, path, observed))(middles).log_likelihood
        logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs) - middles**2 / 2
        mass = jnp.cumsum(jnp.exp(logs - logs.max()) * np.diff(_EDGES))
        return mode + width * jnp.interp(uniform, jnp.append(0.0, mass / mass[-1]), _EDGES)

    return jax.vmap(draw)(paths, observed, uniform)


def _unit_scores(
    prepared: PreparedIncrements, thetas: HostThetas, sizes: Sizes, rng: np.random.Generator
) -> Float[np.ndarray, "draws units"]:
    """A draw of each unit's normal score, given its readings."""
    uniform = rng.random((len(thetas), prepared.units))
    scores = np.zeros(uniform.shape)
    for paths, observed, owners in zip(
        prepared.conditions, prepared.arrange(sizes), prepared.owners, strict=True
    ):
        drawn = batched(_draw_scores, prepared.law)(paths, (thetas, observed, uniform[:, owners]), chunk=1)
        scores[:, owners[owners >= 0]] = drawn[:, owners >= 0]
    return scores


def _log_tails(law: IncrementLaw, _: None, item: tuple[Scalar, Scalar, Params]) -> tuple[Scalar, Scalar]:
    size, exposure, p = item
    if not law.zero_allowed:
        return law.log_tails(size, exposure, p)
    # Something the density can take stands in for 0, whose probability `log_density` gives.
    below, above = law.log_tails(jnp.where(size > 0, size, law.rates(p)[0] * exposure), exposure, p)
    return jnp.where(size > 0, below, law.log_density(jnp.zeros_like(size), exposure, p)), above


def _predictions(
    law: IncrementLaw, paths: PathConditions, item: tuple[Theta, RowStatistics, Traced]
) -> Traced:
    theta, observed, scores = item

    def predict(path: PathConditions, observed: RowStatistics, score: Scalar) -> Traced:
        observed = likelihood.less_burn_in(law, theta, path, observed)
        assert observed.moves is not None and path.start is not None
        exposure, p = likelihood.row_laws(law, theta, path)(score)
        return rounding.log_predictions(
            law, jnp.asarray(exposure), p, observed.moves, observed.measured > 0, path.start
        )

    return jax.vmap(predict)(paths, observed, scores)


def _of_cells(
    prepared: PreparedIncrements,
    thetas: HostThetas,
    sizes: Sizes,
    scores: Float[np.ndarray, "draws units"],
    rng: np.random.Generator,
) -> Scores:
    from scipy.special import ndtri_exp

    blocks = zip(prepared.conditions, prepared.arrange(sizes), prepared.owners, strict=True)
    run = batched(_predictions, prepared.law)
    logs = [run(paths, (thetas, observed, scores[:, owners]), chunk=1) for paths, observed, owners in blocks]
    below, own, above = np.moveaxis(np.asarray(prepared.by_increment(logs)), -1, 0)
    share = rng.random(own.shape)
    below, above = np.logaddexp(below, own + np.log(share)), np.logaddexp(above, own + np.log1p(-share))
    return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above) - np.logaddexp(below, above))


def _independent(
    law: IncrementLaw, sizes: Sizes, exposure: Draws, p: Params, rng: np.random.Generator
) -> Scores:
    from scipy.special import ndtri_exp

    size, ranged = np.asarray(sizes.size), np.zeros(sizes.size.shape, dtype=bool)
    if law.monotone:
        ranged = size <= (0.0 if law.zero_allowed else SMALLEST)
    items = jax.tree.map(lambda leaf: np.broadcast_to(leaf, size.shape).ravel(), (size, exposure, p))
    tails = batched(_log_tails, law)(None, items, chunk=_CHUNK, shrink=False)
    below, above = (each.reshape(size.shape) for each in tails)
    below = below - ranged * rng.standard_exponential(size.shape)
    lower = ranged | (below < above)
    return np.where(lower, 1, -1) * ndtri_exp(np.where(lower, below, above))


def _innovations(
    miss: Draws,
    variance: Draws,
    error: Draws,
    spans: Spans,
) -> Scores:
    """Standardised errors of predicting each increment from its unit's earlier ones.

    The increments' covariance is tridiagonal, so they are its Cholesky factor's solution for `miss`.
    """
    from scipy.linalg import cholesky_banded, solve_banded

    before, after = spans.noise_shares()
    diagonal = variance + error * (before + after)
    beside = -error * after * ~np.roll(starts_of_runs(spans.unit), -1)
    factor = cholesky_banded(np.stack([diagonal.ravel(), beside.ravel()]), lower=True)
    return solve_banded((1, 0), factor, miss.ravel()).reshape(miss.shape)


class IncrementResiduals(Residuals):
    another, others = "another process", "other processes"
    other_scatter = (
        "Try another process, "
        + Call("Tweedie")
        + ", or "
        + Option("accelerate")
        + " with another parameter or with two."
    )

    def __init__(self, law: IncrementLaw, prepared: PreparedIncrements) -> None:
        self.prepared = prepared
        if law.monotone:
            # The exact life of a path that only rises is the distribution function of an increment.
            try:
                law.check_method("exact")
            except ModelError as error:
                raise ModelError(
                    f"{law!r} has no exact distribution function, which residuals need. Try another model."
                ) from error

    def expected(self, theta: HostTheta) -> Float[np.ndarray, " count"]:
        exposure, p = self.prepared.laws(theta)
        return np.asarray(self.prepared.law.rates(p)[0] * exposure + self.prepared.shifts(theta))

    def scores(
        self, thetas: HostThetas, values: Sizes, rng: np.random.Generator, chosen: Chosen
    ) -> dict[str, Scores]:
        prepared, law, spans, laws = self.prepared, self.prepared.law, self.prepared.spans, []
        scores = _unit_scores(prepared, thetas, values, rng) if law.unit_variation else None
        for k, theta in enumerate(thetas):
            factor = None if scores is None else np.asarray(law.unit_factor(theta, scores[k]))[spans.unit]
            each = prepared.laws(theta, factor)
            laws.append(jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, prepared.count)), each))
        exposure, p = concatenate(laws)
        values = values._replace(size=values.size - prepared.shifts(thetas[:, None]))
        if law.measurement_error:
            mean, variance = (np.asarray(rate) * exposure for rate in law.rates(p))
            error = prepared.error_variances(thetas, values)
            found = _innovations(values.size - mean, variance, error, spans)[:, chosen]
        elif prepared.in_cells:
            given = np.zeros((len(thetas), prepared.units)) if scores is None else scores
            found = _of_cells(prepared, thetas, values, given, rng)[:, chosen]
        else:
            values, exposure, p = take((values, exposure, p), (slice(None), chosen))
            found = _independent(law, values, exposure, p, rng)
        return {"residual": found} | ({} if scores is None else {"unit_score": scores[:, spans.unit[chosen]]})
