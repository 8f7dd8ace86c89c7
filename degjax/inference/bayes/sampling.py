"""From a model, priors and data to a posterior."""

from dataclasses import replace
from typing import Any

import numpy as np

from degjax.core.contract import Model
from degjax.data.failures import FailureColumns
from degjax.data.gauge import Gauge, finite
from degjax.data.paths import Columns, shared_time_unit
from degjax.errors import DataError, DegjaxError, ModelError, ModelWarning, SamplingWarning, warn
from degjax.inference.bayes import merging
from degjax.inference.bayes.conjugate import Conjugate, conjugate
from degjax.inference.bayes.convergence import complaints
from degjax.inference.bayes.defaults import left_to_defaults
from degjax.inference.bayes.density import Density
from degjax.inference.bayes.nuts import run_chains
from degjax.inference.bayes.posterior import Posterior, Settings
from degjax.inference.bayes.priors import Priors, resolve, sources_of
from degjax.inference.fitting import Fit
from degjax.life.source import whole_number


def checked_settings(seed: Any, chains: Any, draws: Any, warmup: Any, target_accept: Any) -> Settings:
    if not 0 < finite("target_accept", target_accept, DegjaxError) < 1:
        raise DegjaxError(f"target_accept must be between 0 and 1, such as 0.95, not {target_accept:g}.")
    return Settings(
        int(np.random.default_rng().integers(2**32)) if seed is None else whole_number("seed", seed),
        whole_number("chains", chains, 1),
        whole_number("draws", draws, 8),
        whole_number("warmup", warmup),
        float(target_accept),
    )


def assemble(
    priors: Priors,
    data: Any,
    settings: Settings,
    thetas: np.ndarray,
    statistics: dict[str, np.ndarray] | None = None,
    exact: Conjugate | None = None,
) -> Posterior:
    """A posterior without warnings. With no data, its gauge and columns are blank."""
    model = priors.model
    mean = exact.mean if exact is not None and np.isfinite(exact.mean) else thetas.mean(0)
    theta = np.where(model.free, mean, thetas[0])
    gauge = Gauge() if data is None or model.life_test else data.gauge
    columns = data.columns if data is not None else FailureColumns() if model.life_test else Columns()

    return Posterior(
        model, theta, gauge, columns, data, priors, settings, thetas, statistics or {}, exact, ()
    )


def _infer(priors: Priors, data: Any, settings: Settings, progress: bool | None) -> Posterior:
    model, rng = priors.model, np.random.default_rng(settings.seed)
    layout = model.prepare(data)
    for caution in layout.cautions:
        warn(caution, ModelWarning)
    if (exact := conjugate(priors, layout)) is not None:
        values = rng.permutation(exact.strata(settings.chains * settings.draws))
        thetas = np.where(model.free, values[:, None], priors.chart((0, 0)).known)
        return assemble(priors, data, settings, thetas, exact=exact)

    density = Density(priors, layout)
    mode = density.mode()
    model.check_values(density.natural(mode.position), layout)
    thetas, statistics = run_chains(density, mode, rng, settings, progress)
    posterior = assemble(priors, data, settings, thetas.reshape(-1, len(model.names)), statistics._asdict())
    texts = complaints(posterior.convergence, statistics.diverging)
    if mode.rival is not None:
        peak = zip(model.names, density.natural(mode.rival), strict=True)
        texts.append(
            f"The posterior has a second peak, at {', '.join(f'{name}={value:.3g}' for name, value in peak)}, "
            "which the chains may not weigh rightly. Check whether the priors contradict the data."
        )
    for text in texts:
        warn(text, SamplingWarning)
    for text in (cautions := _cautions(posterior)):
        warn(text, ModelWarning)
    return replace(posterior, warnings=(*texts, *cautions))


def _cautions(posterior: Posterior) -> list[str]:
    """What may mislead even where the chains are sound."""
    model, thetas, texts = posterior.model, posterior.theta_draws, []
    if vague := left_to_defaults(model, posterior.priors.terms, thetas):
        texts.append(
            f"The data say little about {', '.join(vague)}, so the answers rest on a default prior. Give a prior "
            "of your own, use model.fix, or add data."
        )
    if skewed := np.array(model.names)[posterior.theta > np.quantile(thetas, 0.9, axis=0)].tolist():
        texts.append(
            f"A long tail puts the posterior mean of {', '.join(skewed)} above nine draws in ten, so .params, and "
            ".simulate, which uses them, are not typical of the posterior. Lifetimes and plans use the draws."
        )
    return texts


def _check_fit(model: Model, fit: Fit, data: Any) -> None:
    shared_time_unit(fit.data, data)
    if not model.life_test and fit.gauge.transform != data.gauge.transform:
        raise DataError(
            f"The fit given as the prior is of readings with transform={fit.gauge.transform!r}, but the data "
            f"have transform={data.gauge.transform!r}. Read both the same way."
        )
    if count := merging.overlap(model, fit.data, data):
        warn(
            f"The fit given as the prior was made from {count} of these same observations, which now count twice "
            "and make the intervals too narrow. Give only new data, or leave the fit out.",
            ModelWarning,
        )


def sample(
    model: Model,
    data: Any = None,
    priors: Any = None,
    *,
    seed: int | None = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Posterior:
    """The posterior of `model`'s free parameters, by NUTS or, where the prior is conjugate, exactly.

    Args:
        model: Any model that `degjax.fit` takes.
        data: From `dj.read` or `dj.read_failures`. With none, the result holds draws from the priors, to
            plan from or to update.
        priors: A dict of parameter name to NumPyro distribution; a `Fit`, with its correlations; a DataFrame
            of estimates for single units, with a column for each parameter; or a list of these, in which
            later ones override. Parameters left out get weakly informative defaults, which are printed.
        seed: The same seed gives the same draws. None takes a fresh one.
        chains: How many chains to run. They spread over the devices JAX sees.
        draws: Draws kept from each chain.
        warmup: Iterations of each chain that only tune the sampler.
        target_accept: The acceptance rate to tune for. A higher one takes smaller steps and diverges less.
        progress: Whether to show a bar. By default a slow run shows one in a terminal or a notebook.

    Divergences, an R-hat above 1.01 or a small effective sample size give a `SamplingWarning`.
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"dj.sample takes a model, such as dj.Gamma(), and then the data; not {type(model).__name__}."
        )
    if not model.free.any():
        raise ModelError(
            "Every parameter of the model is fixed, so there is nothing to sample. Use model.assume({})."
        )
    settings = checked_settings(seed, chains, draws, warmup, target_accept)
    resolved = resolve(model, None if data is None else model.prepare(data), priors)
    fits = [source for source in sources_of(priors) if isinstance(source, Fit)]
    if data is not None:
        for fit in fits:
            _check_fit(model, fit, data)
        return _infer(resolved, data, settings, progress)
    thetas = resolved.draw(np.random.default_rng(settings.seed), settings.chains * settings.draws)
    prior = assemble(resolved, None, settings, thetas)
    return replace(prior, gauge=fits[-1].gauge, columns=fits[-1].columns) if fits else prior


def updated(posterior: Posterior, more: Any, seed: int | None, progress: bool | None) -> Posterior:
    model, settings = posterior.model, posterior.settings
    if seed is not None:
        settings = settings._replace(seed=whole_number("seed", seed))
    if posterior.data is not None:
        data = merging.merged(model, posterior.data, more)
    else:
        data = merging.as_data(model, more, posterior.gauge, posterior.columns)
        if posterior.gauge.direction is not None and posterior.gauge.transform != data.gauge.transform:
            raise DataError(
                f"The priors describe readings with transform={posterior.gauge.transform!r}, but the data have "
                f"transform={data.gauge.transform!r}. Read both the same way."
            )
    if data is posterior.data and settings == posterior.settings:
        return posterior
    return _infer(posterior.priors, data, settings, progress)
