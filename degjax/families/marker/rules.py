"""Quadrature under a normal density that is cut off on its left, by a wall at 0 or by a soft edge.

The nodes follow the integrand but carry no derivative, so a rule differentiates under the integral sign.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from degjax.numerics.arrays import Scalar
from degjax.numerics.quadrature import Rule, legendre

# How far the logarithm of an integrand falls before the rest is left out.
_DROP = 31.0


class Edge(NamedTuple):
    """A factor that rises like Φ((x - centre)/width)."""

    centre: Scalar
    width: Scalar


def extent(
    mean: Scalar | float, sd: Scalar, edge: Edge | None, wall: float, drop: float
) -> tuple[Scalar, Scalar]:
    """Where, above `wall`, the normal density times the edge is within e^-drop of its peak."""
    if edge is None:
        reach = jnp.sqrt(jnp.maximum(wall - mean, 0) ** 2 + 2 * drop * sd**2)
        return jnp.maximum(mean - reach, wall), mean + reach
    # Left of its centre the edge is a second normal density, and so is the product of the two.
    centre, width = edge
    total = sd**2 + width**2
    joint = mean + (centre - mean) * sd**2 / total
    mode = jnp.maximum(jnp.maximum(mean, joint), wall)
    depth = ((mode - mean) / sd) ** 2 + (jnp.maximum(centre - mode, 0) / width) ** 2 + 2 * drop
    reach = sd * jnp.sqrt(depth)
    joint_reach = sd * width * jnp.sqrt(jnp.maximum(depth - (centre - mean) ** 2 / total, 0) / total)
    low = jnp.where(mean - reach > centre, mean - reach, joint - joint_reach)
    high = jnp.where((mode < centre) & (joint + joint_reach < centre), joint + joint_reach, mean + reach)
    return jnp.maximum(low, wall), high


def half_line(mean: Scalar, sd: Scalar, layer: Scalar, edge: Edge | None, order: int) -> Rule:
    """Nodes and weights above 0, for a normal density times factors that rise from 0 within `layer` or more."""
    mean, sd, layer, edge = jax.lax.stop_gradient((mean, sd, layer, edge))
    low, high = extent(mean, sd, edge, 0.0, _DROP)
    span = jnp.maximum(high - low, 1e-13 * (jnp.abs(mean) + sd))
    if edge is None:
        cuts = jnp.array([0, 0.1, 0.5, 1])
    else:
        foot = jnp.clip((edge.centre - low) / span, 0, 1)
        top = jnp.clip((jnp.maximum(edge.centre, 0) + 6 * edge.width - low) / span, 0, 1)
        inner = jnp.maximum(foot, 0.1), jnp.minimum(top, 0.5)
        first, last = jnp.minimum(foot, 0.1), jnp.maximum(top, 0.5)
        cuts = jnp.stack([0.0, first, jnp.minimum(*inner), jnp.maximum(*inner), last, 1.0])
    left, width = (low + span * cuts[:-1])[:, None], (span * (cuts[1:] - cuts[:-1]))[:, None]
    # Each panel is even in log(x - left + offset), which crowds the nodes of one that touches the wall.
    offset = jnp.clip(6 * layer, 1e-4 * span, span) + 6 * left
    stretch = jnp.log1p(width / offset)
    nodes, weights = legendre(order)
    along = offset * jnp.expm1(stretch * nodes)
    return (left + along).ravel(), (stretch * weights * (along + offset)).ravel()
