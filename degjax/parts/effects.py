"""How units differ: by a lognormal factor on the rate with mean 1, or by correlated effects on several parameters."""

import itertools
import math
from collections.abc import Sequence

from degjax.core.parameters import Parameter
from degjax.errors import Fix, ModelError
from degjax.numerics.arrays import Numbers
from degjax.numerics.precision import namespace

#: The factor's coefficient of variation.
UNIT_CV = Parameter("unit_cv", spread=True, local=False, between_units=True, off=0.0)
#: A shift toward failure that is complete by the first reading.
BURN_IN = Parameter("burn_in", -math.inf, dimension=(1, 0), local=False, off=0.0)
#: For each form of `noise`, the power of the rate in the variance that a unit gains in a given time.
NOISE = {"constant": 0, "sqrt": 1, "proportional": 2}


def checked_flag(name: str, value: object, parameter: str) -> bool:
    """The option that turns an effect on, whose size is `parameter`."""
    if value not in (True, False):
        raise ModelError(
            f"{name} is True or False, not {value!r}. To give its size, use " + Fix(parameter) + "."
        )
    return bool(value)


def log_factor_sd(cv: Numbers) -> Numbers:
    """√log(1 + cv²), written to be smooth through 0."""
    xp = namespace(cv)
    small = cv**2 < 1e-6
    square = xp.where(small, 1.0, cv**2)
    return cv * xp.sqrt(xp.where(small, 1 - cv**2 / 2 + cv**4 / 3, xp.log1p(square) / square))


def unit_factor(cv: Numbers, score: Numbers) -> Numbers:
    """The factor of a unit with this standard normal `score`."""
    sd = log_factor_sd(cv)
    return namespace(sd, score).exp(sd * score - sd**2 / 2)


def correlated(names: Sequence[str]) -> list[Parameter]:
    """The standard deviations and correlations of up to three jointly normal effects.

    The last of three correlations is partial: that which is left once the first effect is known. So any values
    between -1 and 1 are possible together.
    """
    spreads = [
        Parameter(f"{name}_sd", spread=True, local=False, between_units=True, off=0.0) for name in names
    ]
    found: list[Parameter] = []
    for j, k in itertools.combinations(range(len(names)), 2):
        needs = (spreads[j].name, spreads[k].name, *(each.name for each in found if j))
        name = f"{names[j]}_{names[k]}_{'partial_' * j}correlation"
        found.append(Parameter(name, local=False, between_units=True, off=0.0, correlates=needs))
    return spreads + found


def covariance_root(values: Sequence[Numbers], size: int) -> list[list[Numbers]]:
    """The rows of the lower Cholesky factor of the covariance, from the values of `correlated` parameters."""
    # Just short of ±1 the square root still has a derivative.
    partial = dict(
        zip(
            itertools.combinations(range(size), 2),
            (each * (1 - 1e-11) for each in values[size:]),
            strict=True,
        )
    )
    rows = []
    for k in range(size):
        left, row = values[k], []
        for j in range(k):
            row.append(left * partial[j, k])
            left = left * ((1 - partial[j, k]) * (1 + partial[j, k])) ** 0.5
        rows.append([*row, left, *[0.0 * left] * (size - k - 1)])
    return rows
