"""Whatever follows from a life distribution as a `Quantity`, so that every source gives it its own kind of interval."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar, cast

import numpy as np
from jaxtyping import Int
from scipy.special import logit

from degjax.analysis.result import AveragedLifetime
from degjax.core.support import Support
from degjax.errors import ModelError
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.bayes.predictive import Predictive
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import Lifetime
from degjax.life.population import LifeFormula, moved
from degjax.life.quantity import Elements, Linked, Quantity
from degjax.life.source import Assumed, ParameterSource
from degjax.life.values import ParameterValues
from degjax.maintenance.plausible import Draw, checked_draws, plausible
from degjax.maintenance.table import LifeTable, Points, tabulated
from degjax.numerics.arrays import HostThetas
from degjax.numerics.batching import take
from degjax.numerics.scalars import whole_number

Kept = TypeVar("Kept")
#: For one model's life at each of some thetas, with a gradient or without: values on the link scale.
Answers: TypeAlias = Callable[[Lifetime, HostThetas, bool], list[Linked]]

#: The draws of a posterior that an answer rests on, where each needs a whole distribution; and for a fleet.
DRAWS, FLEET_DRAWS = 256, 64
#: More points than this always run in one compiled program.
_MANY = 17


def checked_life(life: object, function: str, name: str = "first") -> Lifetime:
    if not isinstance(life, Lifetime):
        raise ModelError(
            f"dj.{function} takes a life {name}, such as fit.lifetime(threshold) or fit.remaining_life(readings, "
            f"threshold), not {type(life).__name__}."
        )
    return life


def with_draws(source: ParameterValues, how: IntervalOptions, draws: int) -> IntervalOptions:
    if how.draws is not None:
        checked_draws(how.draws)
    return how._replace(draws=draws) if isinstance(source, PosteriorDraws) and how.draws is None else how


def uses_gradient(source: ParameterValues) -> bool:
    """Whether its intervals do, so that asking for one compiles no further program."""
    return not isinstance(source, PosteriorDraws | Assumed)


def some_units(life: Lifetime, rows: Int[np.ndarray, " units"]) -> Lifetime:
    """The remaining life of these units of a fleet."""
    if life.units is None:
        return life
    part = replace(life, states=take(life.states, rows), units=life.units.iloc[rows])
    if isinstance(part, AveragedLifetime):
        return replace(part, members=[some_units(each, rows) for each in part.members])
    return part


def under(life: Lifetime, values: ParameterValues) -> Lifetime:
    """`life` under one of the models that it averages, or else itself."""
    members = life.members if isinstance(life, AveragedLifetime) else ()
    return next((each for each in members if each.source is values), life)


def under_draw(life: Lifetime, draw: Draw) -> Lifetime:
    """`life` under the model of a draw, and with its starts."""
    own, starts = under(life, draw.owner), draw.values.starts
    if own.starts is None or starts is None:
        return own
    shift, factor = starts.mean - own.starts.mean, starts.variance / own.starts.variance
    return replace(own, states=moved(own.states, shift, factor))


def drawn(life: Lifetime, how: IntervalOptions) -> list[list[Draw]]:
    """Plausible values of the source of `life`, in groups that differ only in theta."""
    rng = np.random.default_rng(0 if how.seed is None else whole_number("seed", how.seed, 0, ModelError))
    count = DRAWS if how.draws is None else checked_draws(how.draws)
    groups: dict[Hashable, list[Draw]] = {}
    for draw in plausible(cast(ParameterSource, life.source), count, rng):
        starts = None if under(life, draw.owner).starts is None else draw.values.starts
        groups.setdefault((id(draw.owner), starts), []).append(draw)
    return list(groups.values())


def log_odds(
    life: Lifetime, thetas: HostThetas, times: Points, gradient: bool, units: Elements | int = 0
) -> Linked:
    """The log-odds that unit `units[i]` has failed by `times[i]`, at `thetas[i]`."""
    rows = np.minimum(np.arange(max(len(times), _MANY)), len(times) - 1)
    asked, place = np.unique(times, return_inverse=True)
    which = (units * len(asked) + place)[rows]
    # A table reaches past the end of a history of stress. `check_known` sees that the answer does not.
    values, slopes = life.formula("reliability", asked).paired(thetas[rows], which, gradient)
    return -values[: len(times)], -slopes[: len(times)]


def check_known(life: Lifetime, time: float) -> None:
    """A life refuses a time at which its stress is not known."""
    life.quantity("reliability", time)


def tables_of(life: Lifetime, thetas: HostThetas, gradient: bool, until: float = np.inf) -> list[LifeTable]:
    """One unit's life at each of `thetas`."""
    open_ended = life.single.open_ended if isinstance(life, AveragedLifetime) else life.open_ended
    return tabulated(
        lambda rows, x: log_odds(life, thetas[rows], np.exp(x), gradient), len(thetas), open_ended, until
    )


def predictive_table(life: Predictive, draws: int | None) -> LifeTable:
    """The one distribution that is left when the posterior is averaged over."""

    def odds(rows: Elements, x: Points) -> Linked:
        alive = life.reliability(np.exp(x), draws=draws)
        assert isinstance(alive, Estimate)
        return -logit(np.clip(alive.value, 0, 1)), np.zeros((len(x), 0))

    return tabulated(odds, 1, life.open_ended)[0]


def remembering(
    compute: Callable[[Lifetime, HostThetas, bool], list[Kept]],
) -> Callable[[Lifetime, HostThetas, bool], list[Kept]]:
    """`compute`, done once for each model and theta. The lives may differ only in where their units start."""
    known: dict[Hashable, Kept] = {}

    def recalled(life: Lifetime, thetas: HostThetas, gradient: bool) -> list[Kept]:
        starts = life.states.distance.tobytes(), np.asarray(life.states.spread, float).tobytes()
        keys = [(id(life.source), starts, gradient, theta.tobytes()) for theta in thetas]
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            known.update(zip(new, compute(life, thetas[list(new.values())], gradient), strict=True))
        return [known[key] for key in keys]

    return recalled


@dataclass(frozen=True, eq=False)
class _OfLife(LifeFormula):
    """Its one item is the state of the units, which `LifeFormula` moves to allow for the doubt about their starts."""

    life: Lifetime = field(kw_only=True)
    answers: Answers = field(kw_only=True)

    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        life = replace(self.life, states=self.items(which)[0])
        values, gradients = map(np.array, zip(*self.answers(life, thetas, gradient), strict=True))
        return values[:, 0], gradients[:, 0]


def quantity_of(
    life: Lifetime, name: str, support: Support, answers: Answers, timed: bool = False
) -> Quantity:
    """One number that follows from `life`, over all the models that there are."""

    def build(values: ParameterValues) -> Quantity:
        own = under(life, values)
        return _OfLife(
            name,
            support,
            (),
            NotImplemented,
            None,
            lambda which: (own.states,),
            open_ended=timed,
            starts=own.starts,
            timed=timed,
            life=own,
            answers=recalled,
        )

    recalled = remembering(answers)
    return life.source.across(build)


def exactly(value: float, name: str, level: float) -> Estimate:
    return Estimate(value, 0.0, value, value, level, "none", name)
