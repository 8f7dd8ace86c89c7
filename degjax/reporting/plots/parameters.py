"""A model's parameters against stress, beside their estimates at each tested level."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.support import POSITIVE
from degjax.data.readings import Data
from degjax.diagnostics.levels import LevelEstimates, by_level
from degjax.errors import DegjaxError, ModelError, ModelWarning, suggest, warn
from degjax.life.quantity import Formula, rows_of
from degjax.life.source import ParameterSource
from degjax.numerics.arrays import AnyArray, Levels, Scalar, Theta
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import share
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Panels, Where
from degjax.reporting.plots.levels import at_nominal_levels
from degjax.reporting.plots.rate import chosen_stresses, straighten, stress_ends
from degjax.reporting.sources import data_of, tested_levels

_POINTS = 32
_MOST_LINES = 6


def _log_value(model: AbstractModel, theta: Theta, item: tuple[Levels, Int[AnyArray, ""]]) -> Scalar:
    stress, index = item
    local = model.at_stress(theta, stress)
    return jnp.log(jnp.stack([local.get(name, 1.0) for name in model.names])[index])


def _values(source: ParameterSource, name: str, stress: Levels) -> Formula:
    items = rows_of((stress, np.full(len(stress), source.model.names.index(name))))
    return Formula(name, POSITIVE, stress.shape[:-1], _log_value, source.model.structure, items)


def _chosen(source: ParameterSource, names: str | Sequence[str] | None) -> list[str]:
    model = source.model
    possible = [name for name in model.check_multiplied([]) if not model.declared[name].location]
    if names is None:
        unusual = (*model.fixed, *model.bend_parameters)
        usual = [name for name in possible if name not in unusual and not model.declared[name].between_units]
        names = [name for name in possible if name in (*model.accelerate, *usual) and source.params[name] > 0]
    chosen = list(dict.fromkeys(map(str, names))) if isinstance(names, list | tuple) else [str(names)]
    for name in chosen or [""]:
        if name not in possible:
            raise ModelError(
                f"{name!r} is not a parameter that stress can multiply. {suggest(name, possible)}"
            )
        if source.params[name] == 0:
            raise ModelError(f"{name!r} is 0 at every stress, so there is nothing to plot. Choose another.")
    return chosen


def _estimates(source: ParameterSource, names: Sequence[str], asked: bool) -> LevelEstimates | None:
    """Unless the `names` were `asked` for, those that stress multiplies will do if the levels do not tell the rest."""
    if not isinstance(data := data_of(source), Data):
        return None
    try:
        return by_level(source, at_nominal_levels(source.model, data, source.theta), names)
    except DegjaxError as error:
        fewer = [name for name in names if name in source.model.accelerate]
        if not asked and 0 < len(fewer) < len(names):
            return _estimates(source, fewer, True)
        warn("The plot has no estimates for single levels. " + str(error), ModelWarning)
        return None


@guarded("The plot")
def plot_parameters(
    source: ParameterSource,
    names: str | Sequence[str] | None = None,
    stress: str | None = None,
    *,
    level: float = 0.95,
    ax: Where = None,
) -> Panels:
    """Plot parameters against stress, such as a gamma process's shape and scale, beside each level's own estimates.

    The points come from one maximum-likelihood fit in which every tested level has its own values of `names`, and
    of whatever stress multiplies; the other parameters are held. Their bars are Wald intervals at `level`. Points
    that leave a flat line show a parameter that belongs in `accelerate=`. The band is the interval of the line with
    the other stresses at use; each setting at which those were tested has a line of its own. Failure times, and a
    source without data, give the lines alone. Logged stresses are gathered at their nominal levels.

    Args:
        source: An analysis (its leading model), a fit, a posterior or assumed values.
        names: The parameters. By default those that stress multiplies, and the others of a process's increments if
            each level determines them.
        stress: The column of the one stress to show.

    Returns:
        The axes; an array of them if there are several, parameter by parameter and then stress by stress.
    """
    canvas.require_source(source, "plot_parameters")
    level, stresses = share("level", level), chosen_stresses(source.model, stress)
    chosen = _chosen(source, names)
    estimates = _estimates(source, chosen, names is not None)
    pairs = [(name, k) for name in (chosen if estimates is None else estimates.logs) for k in stresses]
    axes = canvas.panels(
        ax,
        len(pairs),
        ", or choose with names= and stress=",
        row=2.8,
        across=len(stresses) if len(stresses) > 1 else None,
    )
    for panel, (name, k) in zip(axes, pairs, strict=True):
        _draw(panel, source, name, k, estimates, level)
        low, high = panel.dataLim.intervaly
        if 0 < high < 2 * low:  # a flat line's band would fill the panel
            panel.set_ylim(np.sqrt(low * high) / 1.5, np.sqrt(low * high) * 1.5)
        canvas.log_axis(panel, "y")
        canvas.annotate(panel, wording.stress_name(source.model.stresses[k]), name)
    if len(stresses) == 1:
        canvas.legend(axes, ax)
    else:  # panels of one stress share a key
        canvas.legends(axes[-len(stresses) :] if canvas.is_ours(ax) else axes[: len(stresses)], ax)
    return canvas.returned(axes, ax)


def _draw(
    ax: Panel, source: ParameterSource, name: str, k: int, estimates: LevelEstimates | None, level: float
) -> None:
    from scipy.special import ndtri

    stresses = source.model.stresses
    stress, others, ends = (
        stresses[k],
        stresses[:k] + stresses[k + 1 :],
        stress_ends(tested_levels(source), k),
    )
    x = np.linspace(ends[0], ends[1], _POINTS)

    def along(setting: Levels) -> Formula:
        return _values(source, name, np.insert(np.tile(setting, (len(x), 1)), k, x, axis=1))

    def named(setting: Float[np.ndarray, " stresses"]) -> str:
        return f" at {wording.standardised_levels(others, setting)}" if others else ""

    at_use = np.zeros(len(others))
    line = source.estimate(along(at_use), level=level)
    ax.plot(
        stress.physical(x), line.value, color=canvas.BLUE, lw=2, label=canvas.entry("model" + named(at_use))
    )
    if line.interval != "none":
        label = canvas.entry(f"{wording.percent(level)} interval")
        ax.fill_between(
            stress.physical(x), line.lower, line.upper, color=canvas.BAND, linewidth=0, label=label
        )
    if estimates is not None:
        settings, which = np.unique(np.delete(estimates.levels, k, axis=1), axis=0, return_inverse=True)
        apart, reach = len(settings) <= _MOST_LINES, ndtri((1 + level) / 2) * estimates.errors[name]
        value = np.exp(estimates.logs[name])
        bars = value * np.abs(np.expm1([-reach, np.minimum(reach, 30.0)]))
        for number, setting in enumerate(settings if apart else settings[:1]):
            rows = which.ravel() == number if apart else slice(None)
            colour = canvas.style(number + 1)["color"] if others and apart else canvas.INK
            if apart and setting.any() and name in source.model.accelerate:
                ax.plot(
                    stress.physical(x), along(setting).values(source.theta[None])[0], color=colour, lw=1.2
                )
            where = named(setting) if apart else ", whatever the other stresses"
            ax.errorbar(
                stress.physical(estimates.levels[rows, k]),
                value[rows],
                bars[:, rows],
                fmt=canvas.marker(number),
                color=colour,
                markersize=5.5,
                capsize=3,
                elinewidth=1,
                label=canvas.entry("each level alone" + where),
            )
    straighten(ax, stress, ends)
