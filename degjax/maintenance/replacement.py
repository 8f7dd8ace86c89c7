"""The age at which to replace a unit, so that it costs least per unit time (Barlow and Hunter 1960)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from degjax.core.support import POSITIVE, PROBABILITY, Support
from degjax.errors import ModelError
from degjax.inference.bayes.predictive import Predictive, draws_asked
from degjax.life.estimate import Estimate, IntervalOptions, two_sided
from degjax.life.lifetime import Lifetime
from degjax.life.quantity import Linked
from degjax.life.source import Assumed
from degjax.life.time_unit import headed, with_unit
from degjax.maintenance import questions
from degjax.maintenance.plausible import from_draws
from degjax.maintenance.policy import Policy, Prices, figure, left_out, why_never, with_interval
from degjax.maintenance.questions import exactly
from degjax.maintenance.table import RARE, LifeTable, Points, differentiated
from degjax.numerics.arrays import HostThetas
from degjax.numerics.guard import guarded

#: A smaller saving is within the error of the table.
_WORTH = 1e-6
_COST, _CHANCE, _UNPLANNED = "cost per unit time", "chance of failure first", "cost of running to failure"
_WAITS = ("replacement age", "time to replacement")
#: Kinds of interval that take a quantity to be linear in the parameters.
_LINEARISED = ("wald", "model-averaged")


@dataclass(frozen=True, eq=False, repr=False)
class ReplacementAge(Policy):
    """The best age at which to replace a unit. Made by `degjax.replacement_age`.

    Each figure is an `Estimate`. The intervals of the cost and of the chance of failure are for replacing at the age
    that is given.

    Attributes:
        age: The best age, counted from new. Its interval shows where the best age may lie.
        remaining: The same, counted from the last reading of a unit in service.
        cost_rate, run_to_failure: The long-run cost per unit time under the rule, and with no planned replacement.
        failure_chance: The chance that a unit fails before the rule replaces it.
        pays, reason: Whether the rule costs less than running to failure and, if it does not, why.
        notes: Whatever else should be known.
    """

    age: Estimate
    remaining: Estimate
    in_service: bool
    failed: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put_in(self.time_unit, "age", "remaining")

    def heading(self) -> list[str]:
        if self.failed:
            return ["The unit has already failed: replace it now.", *self.subject]
        if not self.in_service:
            return self._worded(f"Replace each unit at age {with_interval(self.age)}, or when it fails.")
        if self.remaining.value == 0:
            return self._worded(f"Replace the unit now, at age {self._time(float(self.age))}.")
        return self._worded(
            f"Replace the unit {with_interval(self.remaining)} after its last reading, at age "
            f"{self._time(float(self.age))}."
        )

    def summary(self) -> pd.DataFrame:
        """The age, the costs and the chance of failure as a table, with their intervals."""
        return self._table(self.age, *[self.remaining] * self.in_service)


@dataclass(frozen=True)
class _Cycle:
    """The service of a unit that has `served` so long already. Each method gives one number on its link scale."""

    prices: Prices
    served: float

    def chance(self, log_wait: Points, table: LifeTable) -> Points:
        return table.log_odds(log_wait)

    def length(self, log_wait: Points, table: LifeTable) -> Points:
        return np.log(self.served + table.lived(log_wait))

    def cost(self, log_wait: Points, table: LifeTable) -> Points:
        return np.log(self.prices.of_cycle(expit(table.log_odds(log_wait)))) - self.length(log_wait, table)

    def unplanned(self, table: LifeTable) -> Points:
        return np.log([self.prices.failure / (self.served + table.mean)])

    def best(self, table: LifeTable) -> Points:
        """The log of the wait that costs least."""
        grid = np.append(table.grid[table.grid < table.log_end], table.log_end)
        costs = self.cost(grid, table)
        k = int(costs.argmin())
        if (
            table.never_fail >= RARE
            or self.prices.failure <= self.prices.planned
            or costs[k] > costs[-1] - _WORTH
        ):
            return np.array([np.inf])
        if self.served > 0 and costs[k] > self.cost(np.array([-np.inf]), table)[0] - 1e-9:
            return np.array([-np.inf])
        for _ in range(2):
            grid = np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)], 17)
            costs = self.cost(grid, table)
            k = int(np.clip(costs.argmin(), 1, 15))
        before, least, after = costs[k - 1 : k + 2]
        move = np.clip((before - after) / max(2 * (before - 2 * least + after), 1e-300), -1, 1)
        return np.array([grid[k] + move * (grid[1] - grid[0])])

    def passing_best(self, table: LifeTable, unit: str | None) -> tuple[str, ...]:
        """Where the cost dips, on its way down to that of a unit which lasts for ever."""
        costs = self.cost(table.grid, table)
        depth = np.maximum.accumulate(costs[::-1])[::-1] - costs
        if depth.max() < 0.01:
            return ()
        k = depth.argmax()
        age = with_unit(f"{self.served + np.exp(table.grid[k]):.3g}", unit)
        return (
            "Over the first few replacements it may pay all the same: the cost per unit time dips to about "
            f"{np.exp(costs[k]):.3g} for replacement at about age {age}.",
        )


_Ask = Callable[[str, Support, Callable[[LifeTable], Points]], Estimate]


def _asking(life: Lifetime, level: float, how: IntervalOptions) -> tuple[_Ask, Callable[[], LifeTable]]:
    """How to estimate a function of one unit's table, and that table at the source's own values."""
    if isinstance(life, Predictive):
        table = questions.predictive_table(life, draws_asked(how, questions.DRAWS))
        return lambda name, support, of: exactly(support.natural(of(table))[0], name, level), lambda: table
    tables = questions.remembering(questions.tables_of)

    gradient = questions.uses_gradient(life.source)
    # Under a history the best age clings to the end of a mild spell, and leaps from one to the next.
    leaps = life.history is not None and gradient and how.interval is None
    others = [
        table
        for draws in (questions.drawn(life, how) if leaps else ())
        for table in questions.tables_of(
            questions.under_draw(life, draws[0]), np.array([each.values.theta for each in draws]), False
        )
    ]

    def ask(name: str, support: Support, of: Callable[[LifeTable], Points]) -> Estimate:
        def answers(own: Lifetime, thetas: HostThetas, gradient: bool) -> list[Linked]:
            return [differentiated(of, each) for each in tables(own, thetas, gradient)]

        quantity = questions.quantity_of(life, name, support, answers, name in _WAITS)
        if not leaps:
            return life.source.estimated(quantity, level, how)
        value, draws = life.source.centre(quantity), np.array([of(each)[0] for each in others])
        found = from_draws(name, float(support.natural(value)), support.natural(draws), level)
        return replace(found, notes=life.source.interval_notes)

    return ask, lambda: tables(life, life.source.theta[None], gradient)[0]


def _cost(ask: _Ask, cycle: _Cycle, log_wait: Points, chance: Estimate) -> Estimate:
    """The cost is flat where life is longer than estimated and steep where it is shorter, so its slope is a poor
    guide. Its two ingredients are each near to linear, and move together."""
    cost = ask(_COST, POSITIVE, partial(cycle.cost, log_wait))
    if cost.interval not in _LINEARISED:
        return cost
    length = ask("length of service", POSITIVE, partial(cycle.length, log_wait))
    longest = min(length.upper, cycle.served + np.exp(log_wait[0]))
    lower, upper = (
        cycle.prices.of_cycle(chance.lower) / longest,
        cycle.prices.of_cycle(chance.upper) / length.lower,
    )
    return replace(cost, lower=min(lower, cost.value), upper=max(upper, cost.value))


@np.errstate(divide="ignore", over="ignore")
def _of_unit(
    life: Lifetime, prices: Prices, level: float, how: IntervalOptions, subject: list[str]
) -> ReplacementAge:
    serving, failed = life.units is not None, bool(life.failed)
    served = 0.0 if life.units is None else float(life.units["time"].iloc[0])
    name, cycle, never_fail = (
        _WAITS[serving],
        _Cycle(prices, served),
        0.0,
    )
    notes: tuple[str, ...] = ()
    if failed:
        wait, chance = exactly(0.0, name, level), exactly(1.0, _CHANCE, level)
        unplanned = exactly(np.divide(prices.failure, served), _UNPLANNED, level)
    else:
        ask, table = _asking(life, level, how)
        if table().odds[0, 0] > 13:
            raise ModelError(
                "Every unit is past the threshold already, so there is no life to plan. Check the threshold."
            )
        questions.check_known(life, np.exp(table().log_time_left(min(1e-4 + table().never_fail, 0.999))))
        wait, unplanned = ask(name, POSITIVE, cycle.best), ask(_UNPLANNED, POSITIVE, cycle.unplanned)
        if prices.failure <= prices.planned:
            wait = exactly(np.inf, name, level)
        never_fail = table().never_fail
        chance, notes = exactly(1 - never_fail, _CHANCE, level), wait.notes + left_out(never_fail)
    pays, cost = not failed and bool(np.isfinite(wait.value)), replace(unplanned, name=_COST)
    earliest = with_unit(figure(served + float(wait.lower)), life.time_unit)
    if pays:
        log_wait = np.log([float(wait)])
        chance = exactly(0.0, _CHANCE, level)
        if wait.value > 0:
            chance = ask(_CHANCE, PROBABILITY, partial(cycle.chance, log_wait))
        cost = _cost(ask, cycle, log_wait, chance)
        if wait.value > 0 and np.isinf(wait.upper):
            notes += ("The data also allow that preventive replacement never pays.",)
        if chance.upper > max(5 * chance.value, prices.planned / prices.failure):
            notes += (
                "The life is not well known, and replacing too late costs more than replacing too early. To be "
                f"safe replace at age {earliest}, the lower end of the interval.",
            )
    elif not failed:
        notes += cycle.passing_best(table(), life.time_unit)
        if 0 < wait.lower < np.inf:
            notes += (f"The data also allow that it pays, at an age of {earliest} or more.",)
    shifted = {end: served + getattr(wait, end) for end in ("value", "lower", "upper")}
    age = replace(wait, name="replacement age", **shifted)
    reason = why_never(prices, never_fail, "at these prices the failure rate does not rise enough with age")
    reason = "the unit has already failed" if failed else "" if pays else reason
    return ReplacementAge(
        pays,
        cost,
        unplanned,
        chance,
        tuple(subject),
        reason,
        notes,
        age,
        wait,
        serving,
        failed,
        time_unit=life.time_unit,
    )


def _row(found: ReplacementAge) -> dict[str, float | bool | str]:
    row: dict[str, float | bool | str] = {"age": float(found.age)}
    for name in ("remaining", "cost_rate", "failure_chance"):
        estimate = getattr(found, name)
        row |= {name: estimate.value, f"{name} lower": estimate.lower, f"{name} upper": estimate.upper}
    row |= {"run_to_failure": float(found.run_to_failure), "pays": found.pays, "failed": found.failed}
    never = [f"Replacement never pays, because {found.reason}."] * (not found.pays and not found.failed)
    return row | {"note": " ".join([*never, *found.notes])}


@guarded("The replacement age")
def replacement_age(
    life: Lifetime,
    planned: float,
    failure: float,
    *,
    level: float = 0.95,
    interval: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    draws: int | None = None,
) -> ReplacementAge | pd.DataFrame:
    """The age at which to replace a unit that has not failed, for the least cost per unit time.

    With F the chance of failure within a further time t, and R = 1 - F, that cost is::

        (planned·R(t) + failure·F(t)) / (age now + ∫R from 0 to t)

    A failure is noticed at once, and replacement takes no time. If no age costs less than running to failure,
    `pays` is False and the age is infinite. A fleet gives a DataFrame with a row for each unit.

    Args:
        life: From `.lifetime` for a new unit, or from `.remaining_life` for units in service. With a posterior's
            `life.predictive`, the one age that is best over all that the posterior allows.
        planned: The whole cost of a planned replacement.
        failure: The whole cost of a failure, its replacement included.
        level, interval, replicates, seed, draws: As in `.quantile` of a lifetime.

    Returns:
        A `ReplacementAge`, or for a fleet a DataFrame.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> rule = dj.replacement_age(fit.lifetime(threshold=50), planned=100, failure=1000)
        >>> print(f"replace at {rule.age.value:.0f} months, and save {rule.saving:.0%}")
        replace at 15 months, and save 85%
    """
    life, prices = questions.checked_life(life, "replacement_age"), Prices.checked(planned, failure)
    level, how = two_sided(level, None), IntervalOptions(interval, replicates, seed, None, draws)
    how = questions.with_draws(life.source, how, questions.FLEET_DRAWS if life.fleet else questions.DRAWS)
    if life.units is None or not life.fleet:
        return _of_unit(life, prices, level, how, life.heading())
    units = (questions.some_units(life, np.array([k])) for k in range(len(life.units)))
    table = pd.DataFrame([_row(_of_unit(each, prices, level, how, [])) for each in units], life.units.index)
    if isinstance(life.source, Assumed) or isinstance(life, Predictive):
        table = table.drop(columns=table.filter(regex=" (lower|upper)$").columns)
    return headed(pd.concat([life.units[["time", "reading"]], table], axis=1), life.time_unit)
