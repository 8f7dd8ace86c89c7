"""From a model, priors and data to a posterior."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import known_values
from degjax.data.failures import Failures
from degjax.data.readings import Data, shared_time_unit
from degjax.errors import DataError, Fix, ModelError, ModelWarning, Option, SamplingWarning, warn
from degjax.inference.bayes import merging
from degjax.inference.bayes.conjugate import conjugate
from degjax.inference.bayes.convergence import complaints
from degjax.inference.bayes.defaults import left_to_defaults
from degjax.inference.bayes.density import LogPosterior
from degjax.inference.bayes.nuts import SamplerSettings, run_chains
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.bayes.priors import Priors, PriorsInput, resolve, sources_of
from degjax.inference.magnitudes import check_magnitudes
from degjax.inference.maximum import Maximum
from degjax.inference.search import TOO_COARSE, coarseness, height_at
from degjax.life.time_unit import stated_unit
from degjax.numerics.arrays import HostTheta
from degjax.numerics.scalars import whole_number

Result = TypeVar("Result", bound=PosteriorDraws)


def _infer(
    kind: type[Result],
    priors: Priors,
    data: Data | Failures,
    settings: SamplerSettings,
    progress: bool | None,
) -> Result:
    model, rng = priors.model, np.random.default_rng(settings.seed)
    prepared = model.prepare(data)
    for caution in prepared.cautions:
        warn(caution, ModelWarning)
    if (exact := conjugate(priors, prepared)) is not None:
        values = rng.permutation(exact.strata(settings.chains * settings.draws))
        return kind.of(
            priors, data, settings, np.where(model.free, values[:, None], known_values(model)), {}, exact
        )

    density = LogPosterior(priors, prepared)
    mode = density.mode()
    model.check_values(density.natural(mode.position), prepared)
    posterior = kind.of(priors, data, settings, *run_chains(density, mode, rng, settings, progress))
    texts = complaints(posterior.convergence, posterior.statistics["diverging"])
    if mode.rival is not None:
        peak = zip(model.names, density.natural(mode.rival), strict=True)
        texts.append(
            f"The posterior has a second peak, at {', '.join(f'{name}={value:.3g}' for name, value in peak)}, "
            "which the chains may not weigh rightly. Check whether the priors contradict the data."
        )
    for text in texts:
        warn(text, SamplingWarning)
    cautions = _cautions(posterior) + _coarse(model, data, density.natural(mode.position))
    for text in cautions:
        warn(text, ModelWarning)
    return replace(posterior, warnings=(*texts, *cautions))


def _coarse(model: AbstractModel, data: Data | Failures, theta: HostTheta) -> list[str]:
    prepared = model.prepare(data)
    if (
        model.with_finer_quadrature() is None
        or coarseness(model, prepared, theta, height_at(model, prepared, theta)) < TOO_COARSE
    ):
        return []
    return [
        "The quadrature of the likelihood is too coarse for these data, so the posterior is approximate. Raise "
        + Option("nodes")
        + ", or sample the model of a fit, which has as many as it needs."
    ]


def _cautions(posterior: PosteriorDraws) -> list[str]:
    """What may mislead even where the chains are sound."""
    model, thetas = posterior.model, posterior.theta_draws
    texts: list[str] = []
    if vague := left_to_defaults(model, posterior.priors.factors, thetas):
        texts.append(
            f"The data say little about {', '.join(vague)}, so the answers rest on a default prior. Give a prior "
            "of your own, use " + Fix() + ", or add data."
        )
    if skewed := np.array(model.names)[posterior.theta > np.quantile(thetas, 0.9, axis=0)].tolist():
        texts.append(
            f"A long tail puts the posterior mean of {', '.join(skewed)} above nine draws in ten, so .params, and "
            ".simulate, which uses them, are not typical of the posterior. Lifetimes and plans use the draws."
        )
    return texts


def _check_transform(prior: Maximum | PosteriorDraws, data: Data | Failures) -> None:
    if prior.gauge.transform != data.gauge.transform:
        raise DataError(
            f"The priors describe readings with transform={prior.gauge.transform!r}, but the data have "
            f"transform={data.gauge.transform!r}. Read both the same way."
        )


def sampled(
    kind: type[Result],
    model: AbstractModel,
    data: Data | Failures | None,
    priors: PriorsInput,
    settings: SamplerSettings,
    progress: bool | None,
) -> Result:
    """What `degjax.sample` gives, as an instance of `kind`."""
    if not isinstance(model, AbstractModel):
        raise ModelError(
            f"dj.sample takes a model, such as dj.Gamma(), and then the data; not {type(model).__name__}."
        )
    if not model.free.any():
        raise ModelError(
            "Every parameter of the model is fixed, so there is nothing to sample. Use model.assume({})."
        )
    fits = [source for source in sources_of(priors) if isinstance(source, Maximum)]
    if data is not None:
        model = model.for_data(data)
        check_magnitudes(data)
    elif fits:
        model = model.for_data(fits[-1].data)
    resolved = resolve(model, None if data is None else model.prepare(data), priors)
    if data is None:
        thetas = resolved.draw(np.random.default_rng(settings.seed), settings.chains * settings.draws)
        prior = kind.of(resolved, None, settings, thetas, {})
        if not fits:
            return prior
        return replace(
            prior, gauge=fits[-1].gauge, columns=fits[-1].columns, kept_time_unit=stated_unit(fits[-1])
        )
    for fit in fits:
        shared_time_unit(fit.data, data)
        _check_transform(fit, data)
        if count := merging.overlap(fit.data, data):
            warn(
                f"The fit given as the prior was made from {count} of these same observations, which now count "
                "twice and make the intervals too narrow. Give only new data, or leave the fit out.",
                ModelWarning,
            )
    return _infer(kind, resolved, data, settings, progress)


def updated(posterior: Result, more: merging.NewData, seed: int | None, progress: bool | None) -> Result:
    model, settings, priors = posterior.model, posterior.settings, posterior.priors
    if seed is not None:
        settings = settings._replace(seed=whole_number("seed", seed))
    if posterior.data is not None:
        data = merging.merged(model, posterior.data, more)
    else:
        data = merging.as_data(model, more, posterior.gauge, posterior.columns)
        if posterior.gauge.direction is not None:
            _check_transform(posterior, data)
        # The parameters stay those that the priors are of.
        gauge = (
            replace(data.gauge, start=None)
            if posterior.origin is not None and "start" not in model.fixed
            else data.gauge
        )
        priors = replace(priors, model=model.on_gauge(gauge, posterior.params))
    if data is posterior.data and settings == posterior.settings:
        return posterior
    return _infer(type(posterior), priors, data, settings, progress)
