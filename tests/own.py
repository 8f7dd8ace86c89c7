"""A family, a curve and a stress law of a user's own, written against the public names alone."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

import degjax as dj


class Lines(dj.ReadingsModel):
    """Not a process: each unit wears along a straight line with a lognormal rate, read with relative noise."""

    follows_units = True

    def declare_parameters(self):
        return [
            dj.Parameter("rate", dimension=(1, -1)),
            dj.Parameter("between", spread=True, between_units=True, off=0.0),
            dj.Parameter("noise"),
        ]

    def log_median(self, theta, rows):
        return jnp.log(jnp.cumsum(self.at_stress(theta, rows.stress)["rate"] * rows.length) + 1e-300)

    def log_density(self, theta, count, squares, square_of_sum):
        """Of `count` normal errors that share one term, from their sum of squares and the square of their sum."""
        between, noise = self.get(theta, "between") ** 2, self.get(theta, "noise") ** 2
        total = noise + count * between
        distance = (squares - between * square_of_sum / total) / noise
        return -(distance + count * jnp.log(2 * np.pi * noise) + jnp.log(total / noise)) / 2

    def unit_log_likelihood(self, theta, rows, wear):
        weight, error = rows.weight, jnp.log(wear) - self.log_median(theta, rows)
        return self.log_density(
            theta, weight.sum(), weight @ error**2, (weight @ error) ** 2
        ) - weight @ jnp.log(wear)

    def draw_unit(self, theta, rows, key):
        z = jax.random.normal(key, (len(rows.length) + 1,))
        return jnp.exp(
            self.log_median(theta, rows)
            + self.get(theta, "between") * z[0]
            + self.get(theta, "noise") * z[1:]
        )

    def unit_residuals(self, theta, rows, wear):
        between, noise = self.get(theta, "between") ** 2, self.get(theta, "noise") ** 2
        weight, error = rows.weight, jnp.log(wear) - self.log_median(theta, rows)
        count, total = jnp.cumsum(weight) - weight, jnp.cumsum(weight * error) - weight * error
        gain = between / (noise + count * between)
        return (error - gain * total) / jnp.sqrt(noise * (1 + gain))

    def mean_rate(self, theta, stress):
        p = self.at_stress(theta, stress)
        return p["rate"] * np.e ** ((p["between"] ** 2 + p["noise"] ** 2) / 2)

    def life(self, theta, state, method):
        p = self.at_stress(theta, state.stress)
        centre, sd = jnp.log(state.distance / p["rate"]), jnp.hypot(p["between"], 1e-9)
        if state.past is not None:
            rows, wear = state.past
            total = p["noise"] ** 2 + rows.weight.sum() * sd**2
            centre -= sd**2 * (rows.weight @ (jnp.log(wear) - self.log_median(theta, rows))) / total
            sd *= p["noise"] / jnp.sqrt(total)
        return dj.Life(
            lambda log_time: (log_ndtr((log_time - centre) / sd), log_ndtr((centre - log_time) / sd)),
            lambda score: centre + sd * score,
        )

    def unit_information(self, theta, schedule, exact=8):
        rows = dj.UnitRows.of(schedule, exact)
        count, between, noise = (
            rows.weight.sum(),
            self.get(theta, "between") ** 2,
            self.get(theta, "noise") ** 2,
        )

        def expected(other):
            miss = self.log_median(theta, rows) - self.log_median(other, rows)
            squares = count * (noise + between) + rows.weight @ miss**2
            return self.log_density(
                other, count, squares, count * (noise + count * between) + (rows.weight @ miss) ** 2
            )

        return -jax.hessian(expected)(theta)


def logarithmic(x, p):
    return p["size"] * jnp.log1p(x / p["size"])


LOGARITHMIC = dj.Curve(logarithmic, ["size"])


class Humidity(dj.Stress):
    """The logarithm of the rate is linear in the log-odds of relative humidity."""

    def linear(self, level):
        return np.log(level / (100 - level))

    def inverse(self, linear):
        return 100 / (1 + np.exp(-linear))
