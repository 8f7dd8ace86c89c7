"""A user's own code, which a saved file needs to be given again."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import degjax as dj


class Walk(dj.Process):
    parameters = ("rate", "spread")
    monotone = False
    gain = 1.0

    def rates(self, p):
        return self.gain * p["rate"], p["spread"] ** 2

    def log_density(self, increment, exposure, p):
        return norm.logpdf(increment, self.gain * p["rate"] * exposure, p["spread"] * jnp.sqrt(exposure))

    def sample(self, rng, exposure, p):
        return rng.normal(self.gain * p["rate"] * exposure, p["spread"] * np.sqrt(exposure))


class Geared(Walk):
    def __init__(self, *stresses, gain=1.0, **options):
        self.gain = gain
        super().__init__(*stresses, **options)
