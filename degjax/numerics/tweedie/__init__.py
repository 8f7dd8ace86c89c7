"""The Tweedie law with mean m and variance phi·m^p."""

from degjax.numerics.tweedie.fisher import information, saddlepoint_information
from degjax.numerics.tweedie.law import (
    POWERS,
    log_density,
    log_tails,
    log_zero_mass,
    saddlepoint_log_density,
)
from degjax.numerics.tweedie.sampler import sample

__all__ = [
    "POWERS",
    "information",
    "log_density",
    "log_tails",
    "log_zero_mass",
    "saddlepoint_information",
    "saddlepoint_log_density",
    "sample",
]
