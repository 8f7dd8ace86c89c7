"""The law of one increment, and the parts around it. `Process` builds a whole model on this."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
from jaxtyping import Float

from degjax.core.parameters import Parameter, Params, Ranges, in_ranges
from degjax.families.model import Model
from degjax.families.process import increment
from degjax.numerics.arrays import AnyArray, Levels, Numbers, Scalar, Theta, Thetas, Traced
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator, KeyedGenerator, namespace_of
from degjax.parts import effects
from degjax.parts.curves import MeanCurve
from degjax.parts.gauges import ERROR_SD

SMALLEST = 1e-290
Draws = Float[AnyArray, "*draws"]


class IncrementLaw(Model):
    """What a process gives, and what it may give. In every method `p` is a dict of the parameters at the unit's
    stress, and all arguments broadcast."""

    _curve: MeanCurve = eqx.field(static=True, default=MeanCurve())
    unit_variation: bool = eqx.field(static=True, default=False)
    measurement_error: bool = eqx.field(static=True, default=False)
    burn_in: bool = eqx.field(static=True, default=False)

    #: Names of positive parameters, or a dict of name to (low, high). The first is accelerated by default.
    parameters: ClassVar[Ranges] = ()
    #: The parameter that a unit's own factor multiplies; the first if None. The mean must be proportional to it.
    varies: ClassVar[str | None] = None
    monotone = True
    #: Whether an increment of exactly 0 has positive probability, which `log_density` then returns.
    zero_allowed = False
    #: Whether `spread`, `spread_weights` and `expected_spread` are given.
    sufficient = False
    #: Whether the `sample` of this very class also takes a `KeyedGenerator`, and so runs in JAX.
    samples_from_keys = False
    #: Into how many bins, an odd number, the filter for rounded readings cuts one step of the gauge.
    bins: ClassVar[int] = 15

    # Required

    def log_density(self, increment: Numbers, exposure: Numbers, p: Params) -> Traced:
        """The log-density of an increment, written in JAX."""
        raise NotImplementedError

    def sample(self, rng: Generator, exposure: Draws, p: Params) -> Draws:
        """Random increments, one for each entry of `exposure`, written in NumPy."""
        raise NotImplementedError

    # Optional closed forms

    def rates(self, p: Params) -> tuple[Numbers, Numbers]:
        """The mean and variance of an increment for each unit of exposure. Called with NumPy arrays too."""
        return increment.rates(self.structure, p)

    def match_rates(self, mean: Numbers, variance: Numbers, p: Params) -> Params | None:
        """The parameters with these `rates`, taking from `p` any that they leave open; None if unknown."""
        return None

    def dimensions(self, p: Params) -> Mapping[str, tuple[Numbers, Numbers]]:
        """For each parameter, the powers of the reading's unit and of the exposure's unit that make its own."""
        return {}

    def log_tails(self, size: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        """The log-probabilities that an increment is below and above `size`."""
        return increment.elementwise(lambda *point: increment.log_tails(self, *point), size, exposure, p)

    def passage(self, distance: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        """The log-probabilities that a path has, and has not, risen by `distance` within `exposure`."""
        below, above = self.log_tails(distance, exposure, p)
        return above, below

    def increment_information(
        self, exposure: Scalar, p: Params, limit: None = None
    ) -> increment.LocalMatrix | Sequence[Sequence[Scalar]]:
        """One increment's expected information in (parameters..., exposure), at scalar arguments.

        `limit` is always None, and an override may ignore it.
        """
        if not self.sufficient:
            return increment.information(self, increment.local_vector(exposure, p, self.parameters))
        # Minus the Hessian of the log-density at the expectations of its sufficient statistics is exact.
        mean, spread = self.rates(p)[0] * exposure, self.expected_spread(exposure, p)

        def surprise(*local: Scalar) -> Scalar:
            other: Params = dict(zip(self.parameters, local[:-1], strict=True))
            pairs = zip(self.spread_weights(local[-1], other), spread, strict=True)
            return -self.log_density(mean, local[-1], other) - sum(weight * each for weight, each in pairs)

        # This is `jax.hessian` a column at a time, which spares the arithmetic on the zeros of its basis.
        local = *(p[name] for name in self.parameters), exposure
        slopes, every = jax.grad(surprise, range(len(local))), range(len(local))

        def column(k: int) -> Sequence[Scalar]:
            return jax.jvp(lambda x: slopes(*local[:k], x, *local[k + 1 :]), (local[k],), (1.0,))[1]

        columns = [column(k) for k in every]
        return [[columns[min(j, k)][max(j, k)] for k in every] for j in every]

    def sample_logs(self, rng: Generator, exposure: Draws, p: Params) -> Draws | None:
        """The logarithms of random increments, for a process whose increments can underflow."""
        return None

    def spread(self, increment: Draws, log_increment: Draws, mean: Draws) -> tuple[Draws, ...]:
        """Statistics with Σ log f(increment) = n·log f(mean) + Σ weights·spread over like increments."""
        return ()

    def spread_weights(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return ()

    def expected_spread(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        """The expectation of `spread` about the true mean. One with a constant weight may be given as 0."""
        return ()

    def first_guesses(self, mean: float, variance: float) -> list[Params]:
        """Parameters to start a fit from, given rough rates. With none, the fit searches at random."""
        matched = self.match_rates(mean, variance, {})
        return [] if matched is None else [matched]

    @property
    def bridges_exactly(self) -> bool:
        """Whether increments at different stresses add up to one with the law that `match_rates` gives."""
        return False

    @property
    def keeps_clock(self) -> bool:
        """Unless its increments at several stresses can be matched by one law, a process is taken to keep it."""
        matches = type(self).match_rates is not IncrementLaw.match_rates
        return not (matches and (self.monotone or self.gaussian))

    @property
    def gaussian(self) -> bool:
        """Whether the path is a Wiener process."""
        return False

    @property
    def exact_law(self) -> Self:
        """The process with a density that integrates to 1, from which the chances of rounded readings come."""
        return self

    # The parts around it

    def increment_parameters(self) -> list[Parameter]:
        return in_ranges(self.parameters)

    def declare_parameters(self) -> Sequence[Parameter]:
        others = [effects.UNIT_CV] * self.unit_variation + [ERROR_SD] * self.measurement_error
        return [
            *self.increment_parameters(),
            *self._curve_parameters(),
            *[effects.BURN_IN] * self.burn_in,
            *others,
        ]

    def _curve_parameters(self) -> list[Parameter]:
        start = Parameter("start", dimension=(1, 0), local=False)
        return self._curve.declare_parameters() + [start] * self._curve.needs_start

    @property
    def varying(self) -> str:
        return self.varies or next(iter(self.parameters))

    @property
    def coupled(self) -> bool:
        """Whether a unit's increments depend on one another."""
        return self.unit_variation or self.measurement_error

    @property
    def mean_curve(self) -> MeanCurve:
        return self._curve

    def curve_values(self, theta: Thetas) -> Params:
        return {each.name: self.get(theta, each.name) for each in self._curve_parameters()}

    def mean_rate(self, theta: Theta, stress: Levels) -> Numbers:
        return self.rates(self.at_stress(theta, stress))[0]

    def spell_ages(
        self, theta: Theta, stress: Levels, length: Float[AnyArray, "*units spells"]
    ) -> Float[AnyArray, "*units spells"]:
        """The age on the curve at which each spell at one stress begins."""
        return self._curve.ages(self.mean_rate(theta, stress), length, self.curve_values(theta))

    def exposure_of(self, theta: Theta, p: Params, age: Numbers | None, length: Numbers) -> Numbers:
        """The exposure of a stretch of time that begins at `age`, which only a straight line can do without."""
        if age is None:
            return length
        return self._curve.exposure(age, length, self.rates(p)[0], self.curve_values(theta))

    def unit_factor(self, theta: Theta, score: Numbers) -> Numbers | None:
        """The factor on the rate of a unit with this normal `score`, if units vary."""
        return effects.unit_factor(self.get(theta, "unit_cv"), score) if self.unit_variation else None

    def scaled(self, p: Params, factor: Numbers | None) -> Params:
        return p if factor is None else p | {self.varying: p[self.varying] * factor}

    def with_burn_in(self, theta: Thetas, wear: Numbers, new: Numbers = 1.0) -> Numbers:
        """Mean `wear` with the burn-in added where it is that of a `new` unit, gained from time 0.

        A monotone process cannot give back wear, so there a negative burn-in fades out as it nears all there is.
        """
        if not self.burn_in:
            return wear
        shift = self.get(theta, "burn_in") * new
        if not self.monotone:
            return wear + shift
        xp = namespace(wear, shift)
        share = xp.where(shift < 0, shift, 0.0) / xp.where(shift < 0, xp.maximum(wear, -1e-20 * shift), 1.0)
        return xp.where(shift < 0, wear / (1 - share + share**2), wear + shift)

    def burn_in_exposure(self, theta: Theta, exposure: Numbers, p: Params, new: Numbers | None) -> Numbers:
        """`exposure`, with the burn_in/rate more by which a monotone process gains the burn-in of a `new` unit."""
        if new is None or not (self.burn_in and self.monotone):
            return exposure
        rate = self.rates(p)[0]
        return self.with_burn_in(theta, rate * exposure, new) / rate

    def burn_in_shift(self, theta: Theta, new: Numbers | None) -> Numbers:
        """What a process that can fall adds to the increment of a `new` unit instead."""
        return 0.0 if new is None or self.monotone else self.with_burn_in(theta, 0.0, new)

    def error_variance(self, theta: Thetas) -> Numbers:
        return self.get(theta, "error_sd") ** 2 if self.measurement_error else 0.0

    @property
    def keyed(self) -> bool:
        """Whether `sample` runs in JAX."""
        author = next(kind for kind in type(self).__mro__ if "sample" in vars(kind))
        return vars(author).get("samples_from_keys", False)

    def draw_increments(self, rng: Generator, exposure: Draws, p: Params) -> tuple[Draws, Draws | None]:
        """Random increments, and their logarithms if they may underflow.

        From a key, a process whose sampler is NumPy's is drawn by inverting its distribution function.
        """
        xp = namespace_of(rng)
        if isinstance(rng, KeyedGenerator) and not self.keyed:
            return increment.quantiles(self.structure, rng.random(exposure.shape), exposure, p), None
        if (logs := self.sample_logs(rng, exposure, p)) is not None:
            return xp.maximum(xp.exp(logs), SMALLEST), logs
        return xp.asarray(self.sample(rng, exposure, p), dtype=float), None
