"""Models, data and tools that several test modules use."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import degjax as dj

KELVIN = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
LOAD = dj.Exponential("load", use=0, high=1)


@functools.cache
def leds():
    return dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")


@functools.cache
def resistors():
    return dj.read(dj.datasets.resistors_two_stress(), time="hours", value="resistance")


def resistor_model(interactions=True):
    return dj.Gamma(
        dj.Arrhenius("kelvin", use=323, high=450, unit="K"),
        dj.PowerLaw("volts", use=5, high=20),
        accelerate=("shape", "scale"),
        interactions=interactions,
        time="power",
    )


class Cascade(dj.Process):
    """Gamma wear, each wave of which sets off another that is half as large on average."""

    parameters = ("shape", "scale")
    varies = "scale"

    def log_density(self, increment, exposure, p):
        a, x = p["shape"] * exposure, increment / p["scale"]
        return jnp.log(a / increment) + (a + x) * jnp.log(2 * x) - 2 * x - gammaln(a + x + 1)

    def sample(self, rng, exposure, p):
        wave, total = p["shape"] * exposure, 0.0
        while np.any(wave > 1e-12):
            wave = rng.gamma(wave, 0.5)
            total = total + wave
        return p["scale"] * total


@contextlib.contextmanager
def traces():
    """Yields a list that gains an entry whenever JAX traces or compiles a program."""
    seen = []

    def listen(event, duration, **details):
        if event.startswith("/jax/core/compile/"):
            seen.append((event, details))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
