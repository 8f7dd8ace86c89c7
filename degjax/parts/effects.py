"""How units differ: each has a lognormal factor on its rate, with mean 1."""

from degjax.core.parameters import Parameter
from degjax.numerics.arrays import Numbers
from degjax.numerics.precision import namespace

#: The factor's coefficient of variation.
UNIT_CV = Parameter("unit_cv", spread=True, local=False, between_units=True, off=0.0)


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
