"""The prior of a model's free parameters, from whatever the user gave and defaults for the rest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import UNSCALED, Bounds, bounds_of, known_values, log_units
from degjax.core.prepared import PreparedData
from degjax.data.gauge import Gauge
from degjax.errors import Fix, ModelError, suggest
from degjax.inference.bayes import borrowed
from degjax.inference.bayes.defaults import default_factors
from degjax.inference.bayes.distributions import describe, in_float64
from degjax.inference.bayes.factors import DistributionPrior, FactorDensity
from degjax.inference.bayes.joint import JointPrior, LogDensity, PriorFactor, joint_prior, parameter_in
from degjax.inference.maximum import Maximum
from degjax.life.display import Printed
from degjax.numerics import caps
from degjax.numerics.arrays import HostThetas
from degjax.numerics.batching import bucket
from degjax.numerics.scalars import whole_number

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

#: A parameter's name, perhaps after "log ", or a tuple of those.
Key: TypeAlias = str | tuple[str, ...]
Law: TypeAlias = "Distribution | LogDensity"
PriorSource: TypeAlias = (
    "Mapping[str, Law] | Mapping[tuple[str, ...], Law] | Mapping[Key, Law] | Maximum | pd.DataFrame | Priors"
)
PriorsInput: TypeAlias = "PriorSource | list[PriorSource] | tuple[PriorSource, ...] | None"


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Printed):
    """Independent factors that cover each free parameter once. Give it as `priors=` to use it again."""

    model: AbstractModel
    factors: tuple[PriorFactor, ...]

    def bounds(self) -> Bounds:
        """The bounds of the values that both the model and the priors allow."""
        bounds = bounds_of(self.model)
        for factor in self.factors:
            if isinstance(factor, DistributionPrior):
                (k,) = factor.index(self.model)
                bounds[:, k] = np.clip(factor.bounds, *bounds[:, k])
            elif isinstance(factor, JointPrior):
                index = factor.index(self.model)
                bounds[:, index] = np.clip(factor.bounds, *bounds[:, index])
        return bounds

    def densities(self) -> tuple[FactorDensity, ...]:
        return tuple(factor.density(self.model) for factor in self.factors)

    def draw(self, rng: np.random.Generator, count: int) -> HostThetas:
        """`count` independent values of theta."""
        model, (low, high) = self.model, bounds_of(self.model)
        unitless = np.tile(known_values(model), (bucket(2 * count, 8192), 1))
        for factor in self.factors:
            unitless[:, factor.index(model)] = factor.draw(model, rng, len(unitless))
        thetas = unitless.copy()
        for factor in self.factors:
            index = factor.index(model)
            thetas[:, index] *= np.exp(log_units(model, unitless, factor.scales)[:, index])
        inside = ~model.free | ((thetas > low) & (thetas < high))
        if inside.all(1).mean() < 0.99:
            name = model.names[inside.sum(0).argmin()]
            raise ModelError(
                f"Draws from the prior of {name!r} are often not {model.supports[name]} in double precision. "
                "Check its numbers, or give a narrower one."
            )
        return thetas[inside.all(1)][:count]

    def sample(self, count: int = 4000, seed: int = 0) -> dict[str, Float[np.ndarray, " count"]]:
        """Independent draws of each free parameter."""
        thetas = self.draw(
            np.random.default_rng(whole_number("seed", seed)), whole_number("count", count, 1, cap=caps.DRAWS)
        )
        return {name: thetas[:, k] for k, name in enumerate(self.model.names) if self.model.free[k]}

    def summary(self) -> pd.DataFrame:
        """Each free parameter's prior, and where it came from."""
        rows = {
            name: (label, factor.origin)
            for factor in self.factors
            for name, label in zip(factor.names, factor.labels, strict=True)
        }
        names = [name for name in self.model.names if name in rows]
        return pd.DataFrame([rows[name] for name in names], index=names, columns=["prior", "origin"])

    def lines(self) -> list[str]:
        return [f"  {name} ~ {row.prior} [{row.origin}]" for name, row in self.summary().iterrows()]

    def heading(self) -> list[str]:
        return [f"Priors of {self.model!r}"]

    def __repr__(self) -> str:
        return "\n".join([*self.heading(), *self.lines()])


def _check_free(model: AbstractModel, name: str) -> None:
    if name not in model.names:
        raise ModelError(
            f"There is a prior for {name!r}, but {type(model).__name__} has no such parameter. "
            + suggest(name, model.names)
        )
    if name in model.fixed:
        raise ModelError(
            f"There is a prior for {name!r}, but the model fixes it at {model.fixed[name]:g}. Leave one out."
        )


def checked_joint(model: AbstractModel, keys: Sequence[str], law: "Law | None") -> JointPrior:
    """The prior that a user gave for several parameters, for a logarithm, or as a function."""
    if not keys or not all(isinstance(key, str) for key in keys):
        raise ModelError(f"The key of a prior is a parameter's name, or a tuple of names, not {keys!r}.")
    for key in keys:
        _check_free(model, parameter_in(model, key))
    return joint_prior(model, keys, law)


def _given(model: AbstractModel, priors: Iterable[tuple[Key, Law]]) -> list[PriorFactor]:
    from numpyro.distributions import Distribution

    factors: list[PriorFactor] = []
    for key, law in priors:
        is_function = callable(law) and not isinstance(law, Distribution | type)
        if isinstance(key, str) and parameter_in(model, key) == key and not is_function:
            factors.append(checked_prior(model, key, law))
        elif is_function or isinstance(law, Distribution):
            factors.append(checked_joint(model, key if isinstance(key, tuple) else (key,), law))
        else:
            raise ModelError(
                f"The prior of {key!r} must be a NumPyro distribution, or a function that gives a log-density, not "
                f"{law!r}."
            )
    names = [name for factor in factors for name in factor.names]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ModelError(f"The priors name {twice[0]!r} twice. Give it one prior, alone or with others.")
    return factors


def checked_prior(model: AbstractModel, name: str, distribution: "Distribution") -> DistributionPrior:
    """The distribution that a user gave for one parameter."""
    from numpyro.distributions import Delta, Distribution

    remedy = " For a known value, use " + Fix() + "."
    _check_free(model, name)
    if not isinstance(distribution, Distribution):
        kind = "a NumPyro distribution, such as numpyro.distributions.LogNormal(0, 1)"
        raise ModelError(f"The prior of {name!r} must be {kind}, not {distribution!r}." + remedy)
    label = describe(distribution)
    prior = DistributionPrior((name,), (label,), "given", UNSCALED, in_float64(distribution))
    components = prior.components if distribution.shape() == () else []
    bases = [getattr(each.distribution, "base_dist", each.distribution) for each in components]
    if not bases or any(base.support.is_discrete or isinstance(base, Delta) for base in bases):
        raise ModelError(
            f"The prior of {name!r} must be a continuous distribution of one number, not {label}." + remedy
        )
    prior.check_support(model)
    return prior


def _factors(model: AbstractModel, source: PriorSource) -> Sequence[PriorFactor]:
    if isinstance(source, Mapping):
        return _given(model, source.items())
    if isinstance(source, Maximum):
        return borrowed.from_fit(model, source)
    if isinstance(source, pd.DataFrame):
        return borrowed.from_estimates(model, source)
    if isinstance(source, Priors):
        if source.model.names != model.names or source.model.on_gauge(Gauge(), {}) != model.on_gauge(
            Gauge(), {}
        ):
            raise ModelError(
                f"These priors are those of {source.model!r}, not {model!r}. Give priors by name."
            )
        return source.factors
    advice = " To add data to a posterior, use its .update." if hasattr(source, "update") else ""
    raise ModelError(
        "priors takes a dict of parameter name to NumPyro distribution, a Fit, a DataFrame of estimates for "
        f"single units, or a list of these; not {type(source).__name__}.{advice}"
    )


def sources_of(priors: PriorsInput) -> list[PriorSource]:
    return [] if priors is None else list(priors) if isinstance(priors, list | tuple) else [priors]


def resolve(model: AbstractModel, prepared: PreparedData | None, priors: PriorsInput) -> Priors:
    """Where several sources speak of one parameter, the last holds."""
    uncovered = [name for name in model.names if name not in model.fixed]
    factors: list[PriorFactor] = []
    for source in reversed(sources_of(priors)):
        for factor in _factors(model, source):
            if names := [name for name in factor.names if name in uncovered]:
                factors.append(factor.only(names))
                uncovered = [name for name in uncovered if name not in names]
    if uncovered:
        if prepared is None:
            raise ModelError(
                f"Without data there is nothing to scale a default prior by, and {', '.join(map(repr, uncovered))} "
                f"{'has' if len(uncovered) == 1 else 'have'} none. Add to priors=, or use " + Fix() + "."
            )
        factors += default_factors(model, prepared, uncovered)
    return Priors(model, tuple(sorted(factors, key=lambda factor: factor.index(model))))
