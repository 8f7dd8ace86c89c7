"""What was believed of each parameter before and after the data."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from degjax.api.posteriors import Posterior
from degjax.errors import ModelError, suggest
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import share
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Panels, Series, Where

_PRIOR_DRAWS = 100_000
_BINS = 300


@guarded("The plot")
def plot_posterior(
    posterior: Posterior, names: str | Sequence[str] | None = None, *, level: float = 0.95, ax: Where = None
) -> Panels:
    """Plot the prior and the posterior density of each free parameter, smoothed from draws.

    The credible interval at `level` is shaded. Both densities are to one scale, so a vague prior lies almost
    flat. A parameter that spans orders of magnitude gets a logarithmic axis, and the density of its logarithm.

    Args:
        names: The parameter, or parameters, to show.

    Returns:
        The axes; an array of them if there are several panels.
    """
    canvas.require(posterior, Posterior, "plot_posterior", "the result of dj.sample")
    model, level = posterior.model, share("level", level)
    free = [name for name in model.names if name not in model.fixed]
    chosen = free if names is None else list(names) if isinstance(names, list | tuple) else [str(names)]
    for name in chosen or [""]:
        if name not in free:
            raise ModelError(f"There is no free parameter {name!r}. {suggest(name, free)}")
    prior: Float[np.ndarray, "draws parameters"] | None
    try:
        prior = posterior.priors.draw(np.random.default_rng(0), _PRIOR_DRAWS)
    except (
        ModelError
    ):  # its draws underflow, it is improper, or it was a function and the posterior was loaded
        prior = posterior.theta_draws if posterior.data is None else None
    axes = canvas.panels(ax, len(chosen), ", or choose with names=", 3.4)
    for panel, name in zip(axes, chosen, strict=True):
        before = None if prior is None else prior[:, model.names.index(name)]
        logarithmic = _draw(panel, before, None if posterior.data is None else posterior.draws[name], level)
        title = "The prior is too vague to draw, or was not saved" if prior is None else None
        canvas.annotate(panel, name, "density" + " of the logarithm" * logarithmic, title)
    canvas.legend(axes, ax)
    return canvas.returned(axes, ax)


def _density(draws: Series, low: float, high: float) -> tuple[Series, Series]:
    """A kernel estimate between `low` and `high`, which stops where the draws do, as at a prior's bound."""
    from scipy.ndimage import gaussian_filter1d

    low, high = max(low, draws.min()), min(high, draws.max())
    if not low < high:
        return np.zeros(0), np.zeros(0)
    counts, edges = np.histogram(draws, _BINS, (low, high))
    step = (high - low) / _BINS
    width = 0.8 * np.ptp(np.quantile(draws, [0.25, 0.75])) * len(draws) ** -0.2
    heights = gaussian_filter1d(counts / (len(draws) * step), np.clip(width / step, 1, _BINS / 40))
    return edges[:-1] + step / 2, heights


def _draw(ax: Panel, before: Series | None, after: Series | None, level: float) -> bool:
    """Draw one parameter, and say whether its axis is logarithmic."""
    main = before if after is None else after
    assert main is not None
    low, high = np.quantile(main, [0.002, 0.998])
    logarithmic = bool(main.min() > 0 and high > 30 * np.median(main))
    scale, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    low, high = scale([low, high])
    reach = (high - low) or abs(high) or 1.0
    window = np.array([low - 0.1 * reach, high + 0.1 * reach])
    if before is not None:
        before = scale(np.maximum(before, 1e-300) if logarithmic else before)
        # Room for the prior too, but not so much that the posterior becomes a spike.
        own = np.clip(np.quantile(before, [0.005, 0.995]), low - reach, high + reach)
        window = np.array([min(window[0], own[0]), max(window[1], own[1])])
        x, y = _density(before, *window)
        ax.plot(back(x), y, "--", color=canvas.INK, linewidth=1.3, label="prior", zorder=3)
    if after is not None:
        x, y = _density(scale(after), *window)
        ends = scale(np.quantile(after, [(1 - level) / 2, (1 + level) / 2]))
        inside = (x >= ends[0]) & (x <= ends[1])
        ax.plot(back(x), y, color=canvas.BLUE, linewidth=2, label="posterior")
        name = canvas.entry(f"{wording.percent(level)} credible interval")
        ax.fill_between(back(x[inside]), y[inside], color=canvas.BAND, linewidth=0, label=name)
    ax.set(xlim=back(window), ylim=(0, None), yticks=[])
    if after is not None and len(y):
        # A vague prior can have a spike at 0, which must not flatten the posterior.
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.6 * y.max()))
    if logarithmic:
        canvas.log_axis(ax, "x")
    else:
        ax.locator_params("x", nbins=4)
    return logarithmic
