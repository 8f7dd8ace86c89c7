"""Cheap derivatives through a costly function of a few numbers."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from degjax.numerics.arrays import Scalar

Few = Sequence[Scalar]
Narrow = Callable[[Few, PyTree], Few]


def _slopes(function: Narrow, k: int, x: Few, data: PyTree) -> Few:
    return jax.jvp(lambda each: function([*x[:k], each, *x[k + 1 :]], data), (x[k],), (jnp.ones_like(x[k]),))[
        1
    ]


def narrow(function: Narrow, otherwise: float) -> Narrow:
    """`function(x, data)`, whose first two derivatives in the few scalars x are found once for all directions.

    A Hessian in many parameters then costs little more than one in x. Scalars are used, and not vectors, because
    XLA is slow along a short axis. Where the function is not finite it is `otherwise`, and has no slope.
    """

    def derivative(axes: tuple[int, ...]) -> Narrow:
        inner = function
        for k in sorted(axes):
            inner = partial(_slopes, inner, k)

        def finite(x: Few, data: PyTree) -> Few:
            return [
                jnp.where(jnp.abs(each) < 1e100, each, 0.0 if axes else otherwise) for each in inner(x, data)
            ]

        if len(axes) == 2:
            return finite
        wrapped = jax.custom_jvp(finite)

        def rule(primals: tuple[Few, PyTree], tangents: tuple[Few, PyTree]) -> tuple[Few, Few]:
            (x, data), values = primals, wrapped(*primals)
            terms = [
                [slope * move for slope in derivative((*axes, k))(x, data)]
                for k, move in enumerate(tangents[0])
                if not isinstance(move, SymbolicZero)
            ]
            if not all(isinstance(each, SymbolicZero) for each in jax.tree.leaves(tangents[1])):
                moves = jax.tree.map(
                    lambda d, t: 0 * d if isinstance(t, SymbolicZero) else t, data, tangents[1]
                )
                terms.append(list(jax.jvp(partial(finite, x), (data,), (moves,))[1]))
            return values, [sum(each[1:], each[0]) for each in zip(*terms, strict=True)]

        wrapped.defjvp(rule, symbolic_zeros=True)
        return wrapped

    return derivative(())
