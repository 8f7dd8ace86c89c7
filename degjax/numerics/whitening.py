"""Cholesky's elimination in plain JAX.

`jnp.linalg` hands a large batch of matrices to LAPACK on the CPU's thread pool. Two such calls in one compiled loop
can each wait for the other's threads, and then never return.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from degjax.numerics.arrays import AnyArray


def whitened(
    covariance: Float[AnyArray, "*batch size size"], columns: Float[AnyArray, "*batch size columns"]
) -> tuple[Float[Array, "*batch size columns"], Float[Array, "*batch size"]]:
    """L⁻¹·columns and the logs of the diagonal of L, where L·L' is the `covariance`."""
    size = covariance.shape[-1]

    def eliminate(table: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
        row = table[..., k, :]
        pivot = row[..., k, None]
        row = row * jax.lax.rsqrt(pivot)
        return table - row[..., :size, None] * row[..., None, :], (
            row[..., size:],
            jnp.log(pivot[..., 0]) / 2,
        )

    rows, logs = jax.lax.scan(eliminate, jnp.concatenate([covariance, columns], axis=-1), jnp.arange(size))[1]
    return jnp.moveaxis(rows, 0, -2), jnp.moveaxis(logs, 0, -1)
