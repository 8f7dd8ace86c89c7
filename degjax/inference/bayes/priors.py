"""The prior of a model's free parameters, from whatever the user gave and defaults for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from degjax.core.contract import Model, PreparedData
from degjax.errors import ModelError, suggest
from degjax.inference.bayes import borrowed
from degjax.inference.bayes.chart import Chart, log_units
from degjax.inference.bayes.defaults import default_terms
from degjax.inference.bayes.terms import Given, Term, in_float64
from degjax.inference.fitting import Fit
from degjax.life.display import Printed
from degjax.life.source import whole_number
from degjax.numerics.batching import bucket
from degjax.numerics.precision import float64
from degjax.results.priors import describe


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Printed):
    """Independent terms that cover each free parameter once. Give it as `priors=` to use it again."""

    model: Model
    terms: tuple[Term, ...]

    def chart(self, scales: Any) -> Chart:
        """The chart that covers just the values both the model and the priors allow."""
        chart = Chart.of(self.model, scales)
        low, high = chart.low.copy(), chart.high.copy()
        for term in self.terms:
            if isinstance(term, Given):
                k = self.model.names.index(term.name)
                low[k], high[k] = max(low[k], term.bounds[0]), min(high[k], term.bounds[1])
        return chart._replace(low=low, high=high)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent values of theta [count, parameters]."""
        model = self.model
        chart = Chart.of(model, (0, 0))
        plain = np.tile(chart.known, (bucket(2 * count, 8192), 1))
        columns = [[model.names.index(name) for name in term.names] for term in self.terms]
        for term, index in zip(self.terms, columns, strict=True):
            plain[:, index] = term.draw(model, rng, len(plain))
        thetas = plain.copy()
        for term, index in zip(self.terms, columns, strict=True):
            thetas[:, index] *= np.exp(log_units(model, plain, term.scales)[:, index])
        inside = ~model.free | ((thetas > chart.low) & (thetas < chart.high))
        if inside.all(1).mean() < 0.99:
            name = model.names[inside.sum(0).argmin()]
            raise ModelError(
                f"Draws from the prior of {name!r} are often not {model.supports[name]} in double precision. "
                "Check its numbers, or give a narrower one."
            )
        return thetas[inside.all(1)][:count]

    def sample(self, count: int = 4000, seed: int = 0) -> dict[str, np.ndarray]:
        """Independent draws of each free parameter."""
        thetas = self.draw(np.random.default_rng(whole_number("seed", seed)), whole_number("count", count, 1))
        return {name: thetas[:, k] for k, name in enumerate(self.model.names) if self.model.free[k]}

    def summary(self) -> pd.DataFrame:
        """Each free parameter's prior, and where it came from."""
        rows = {
            name: (label, term.origin)
            for term in self.terms
            for name, label in zip(term.names, term.labels, strict=True)
        }
        names = [name for name in self.model.names if name in rows]
        return pd.DataFrame([rows[name] for name in names], index=names, columns=["prior", "origin"])

    def lines(self) -> list[str]:
        return [f"  {name} ~ {row.prior} [{row.origin}]" for name, row in self.summary().iterrows()]

    def heading(self) -> list[str]:
        return [f"Priors of {self.model!r}"]

    def __repr__(self) -> str:
        return "\n".join([*self.heading(), *self.lines()])


@float64
def given(model: Model, name: Any, distribution: Any) -> Given:
    """The checked prior of one parameter."""
    from numpyro.distributions import Distribution

    if name not in model.names:
        raise ModelError(
            f"There is a prior for {name!r}, but {type(model).__name__} has no such parameter. "
            + suggest(name, model.names)
        )
    if name in model.fixed:
        raise ModelError(
            f"There is a prior for {name!r}, but the model fixes it at {model.fixed[name]:g}. Leave one out."
        )
    if not isinstance(distribution, Distribution):
        raise ModelError(
            f"The prior of {name!r} must be a NumPyro distribution, such as numpyro.distributions.LogNormal(0, 1), "
            f"not {distribution!r}. For a known value, use model.fix."
        )
    if (
        distribution.shape() != ()
        or distribution.support.is_discrete
        or type(distribution).__name__ == "Delta"
    ):
        raise ModelError(
            f"The prior of {name!r} must be a continuous distribution of one number, not {describe(distribution)}. "
            "For a known value, use model.fix."
        )
    term = Given(name, in_float64(distribution), describe(distribution))
    term.check_support(model)
    return term


def _terms(model: Model, source: Any) -> Sequence[Term]:
    if isinstance(source, Mapping):
        return [given(model, name, distribution) for name, distribution in source.items()]
    if isinstance(source, Fit):
        return borrowed.from_fit(model, source)
    if isinstance(source, pd.DataFrame):
        return borrowed.from_estimates(model, source)
    if isinstance(source, Priors):
        if source.model != model:
            raise ModelError(
                f"These priors are those of {source.model!r}, not {model!r}. Give priors by name."
            )
        return source.terms
    advice = " To add data to a posterior, use its .update." if hasattr(source, "update") else ""
    raise ModelError(
        "priors takes a dict of parameter name to NumPyro distribution, a Fit, a DataFrame of estimates for "
        f"single units, or a list of these; not {type(source).__name__}.{advice}"
    )


def sources_of(priors: Any) -> list[Any]:
    return [] if priors is None else list(priors) if isinstance(priors, list | tuple) else [priors]


def resolve(model: Model, layout: PreparedData | None, priors: Any) -> Priors:
    """Where several sources speak of one parameter, the last holds."""
    uncovered = [name for name in model.names if name not in model.fixed]
    terms: list[Term] = []
    for source in reversed(sources_of(priors)):
        for term in _terms(model, source):
            if names := [name for name in term.names if name in uncovered]:
                terms.append(term.only(names))
                uncovered = [name for name in uncovered if name not in names]
    if uncovered:
        if layout is None:
            raise ModelError(
                f"Without data there is nothing to scale a default prior by, and {', '.join(map(repr, uncovered))} "
                f"{'has' if len(uncovered) == 1 else 'have'} none. Add to priors=, or use model.fix."
            )
        terms += default_terms(model, layout, uncovered)
    return Priors(model, tuple(sorted(terms, key=lambda term: model.names.index(term.names[0]))))
