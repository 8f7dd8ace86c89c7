"""Fisher information of a Tweedie observation that, below a limit, is known only to be below it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.numerics.arrays import Scalar, Traced
from degjax.numerics.quadrature import Rule, panels
from degjax.numerics.tweedie.law import log_density_of_log, log_tails


def _nodes(log_v: Scalar, power: Scalar, log_limit: Scalar) -> Rule:
    """Nodes and weights in log y, from the limit or the law's lower edge to its upper edge.

    Panels even in √y follow the upper tail and, near power 1, the peak for each number of jumps. Panels in
    log y follow the sharp lower edge and the power law above it.
    """
    v, steepness = jnp.exp(log_v), jnp.maximum(power - 2, 1e-9)
    reach = 9 * jnp.sqrt(v) + 40 * v * (1 + steepness)
    low = jnp.maximum(log_limit, -jnp.log1p(steepness * reach) / steepness)
    root = jnp.exp(low / 2)
    top = jnp.maximum(root, 1) + 6 * jnp.sqrt(v * jnp.maximum(power - 1, 0.6))
    by_root = 2 * jnp.log(root + (top - root) * np.linspace(0, 1, 19)[1:])
    by_log = low + (2 * jnp.log(top) - low) * np.linspace(0, 1, 15)[:-1] ** 2
    return panels(jnp.sort(jnp.concatenate([by_log, by_root])), 6)


def censored_information(log_v: Scalar, power: Scalar, log_limit: Scalar) -> Float[Array, "3 3"]:
    """As `fisher.information`, for scalars, with the limit in units of the mean."""
    log_y, weights = _nodes(log_v, power, log_limit)

    def outcomes(point: Traced) -> tuple[Traced, Traced]:
        logs = jnp.append(log_density_of_log(log_y, *point), log_tails(jnp.exp(log_limit), *point)[0])
        return logs, logs

    scores, logs = jax.jacfwd(outcomes, has_aux=True)(jnp.stack([jnp.zeros(()), log_v, power]))
    return scores.T * (jnp.append(weights, 1.0) * jnp.exp(logs)) @ scores
