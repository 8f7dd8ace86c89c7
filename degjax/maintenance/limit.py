"""The reading at which to replace a unit that is inspected at even intervals, for the least cost per unit time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.errors import Call, ModelError, ModelWarning, intercepting, warn
from degjax.life.estimate import Estimate, two_sided
from degjax.life.lifetime import Lifetime, new_unit
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold, share_of_start
from degjax.life.time_unit import headed
from degjax.maintenance import questions
from degjax.maintenance.inspection import LIMITS, MOST_STEPS, Stepping, Tally, Units
from degjax.maintenance.plausible import checked_draws, from_draws, plausible, typical
from degjax.maintenance.policy import Policy, Prices, figure, left_out, percent, why_never, with_interval
from degjax.maintenance.table import RARE, LifeTable, Points
from degjax.numerics import caps
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import finite, positive, whole_number

# Simulated readings: for the answer, for each draw of the parameters, and in memory at once.
_WORK, _DRAW_WORK, _AT_ONCE = 10_000_000, 200_000, 500_000
_GROUPS, _PILOT = 8, 200
#: The share of units that may outlast a simulation, and how far its lives may stray from the exact distribution.
_OUTLAST, _STRAY = 1e-3, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class WearLimit(Policy):
    """The best reading at which to replace an inspected unit. Made by `degjax.wear_limit`.

    The limit, the costs and the chance of failure are each an `Estimate`. The intervals of the cost and of the chance
    are for the limit that is given.

    Attributes:
        limit: The best reading, or the threshold itself if no limit pays. Its interval shows where the best may lie.
        share: For a threshold such as "70%", the limit as a share of each unit's own start.
        mean_service: The mean time from one replacement to the next.
        simulation_error: The standard error that simulation leaves in `cost_rate`.
        curve: A DataFrame of the cost, the chance of failure and the mean service at each limit that was tried.
        cost_rate, run_to_failure: The long-run cost per unit time under the rule, and with no planned replacement.
        failure_chance: The chance that a unit fails before the rule replaces it.
        pays, reason: Whether the rule costs less than running to failure and, if it does not, why.
        notes: Whatever else should be known.
    """

    limit: Estimate
    #: For a threshold such as "70%", the limit as a share of each unit's own start.
    share: float | None
    interval: float
    #: The mean time from one replacement to the next.
    mean_service: float
    #: The standard error that simulation leaves in `cost_rate`.
    simulation_error: float
    #: For each limit that was tried: the `cost_rate`, the `failure_chance` and the `mean_service`.
    curve: pd.DataFrame

    def heading(self) -> list[str]:
        # Enough digits to show three of the way from a new unit to the threshold.
        readings = self.curve.index.to_numpy()
        digits = max(4, 3 + int(np.ceil(np.log10(np.abs(readings).max() / np.ptp(readings)))))
        own = "" if self.share is None else f", which is {percent(self.share)} of the unit's own start"
        return self._worded(
            f"Inspect every {self._time(self.interval)}, and replace a unit whose reading has reached "
            f"{with_interval(self.limit, digits=digits)}{own}. "
            f"A unit then serves for {self._time(self.mean_service)} on average."
        )

    def summary(self) -> pd.DataFrame:
        """The limit, the costs and the chance of failure as a table, with their intervals."""
        return self._table(self.limit)


class _Outcome(NamedTuple):
    """For each of `LIMITS`, and then for running to failure."""

    cost: Float[np.ndarray, "*cases limits"]
    chance: Float[np.ndarray, "*cases limits"]
    length: Float[np.ndarray, "*cases limits"]


@dataclass(frozen=True)
class _Inspections:
    prices: Prices
    inspection: float
    interval: float
    hidden: bool
    #: A typical unit's distance to the threshold, or None if that is a share of each unit's start.
    distance: float | None
    rng: np.random.Generator

    def outcome(self, tally: Tally, mean_life: float | None = None) -> _Outcome:
        """Running to failure takes no inspections, unless it is they that find the failure."""
        unlimited = (
            tally.unlimited if mean_life is None or (self.hidden and mean_life < np.inf) else mean_life
        )
        unplanned = self.prices.failure / unlimited + self.hidden * self.inspection / self.interval
        cost = (self.prices.of_cycle(tally.failures) + self.inspection * tally.inspections) / tally.length
        return _Outcome(
            np.append(cost, unplanned), np.append(tally.failures, 1.0), np.append(tally.length, unlimited)
        )

    def run(self, units: Units, paths: int, groups: int) -> tuple[Tally, Points]:
        """The tallies of at least `groups` equal groups on a leading axis, and the first group's lives."""
        groups = max(groups, -(-paths * units.stepping.steps // _AT_ONCE))
        first, lives = units.inspected(-(-paths // groups), self.hidden, self.rng)
        rest = [units.inspected(len(lives), self.hidden, self.rng)[0] for _ in range(groups - 1)]
        return Tally._make(map(np.array, zip(first, *rest, strict=True))), lives

    def typical(
        self, life: Lifetime, table: LifeTable, paths: int | None, weight: float
    ) -> tuple[_Outcome, Points, Stepping]:
        """The outcome for one set of values, the variance that simulation leaves in each cost, and the stepping."""
        never, soon = table.never_fail, float(table.failed(0.0))
        shares = [never + (1 - never - soon) * each for each in (0.5, _OUTLAST, 10 * _OUTLAST)]
        median, end, least = np.exp([table.log_time_left(share) for share in shares])
        stepping = Stepping.covering(self.interval, median, min(end, 200 * median))
        if stepping.end < min(least, 200 * median) and never < RARE:
            raise ModelError(
                f"Units may last {least:.3g}, which is more than {MOST_STEPS:,} inspections at interval="
                f"{self.interval:g}. Check that it is in the time unit of the data, or give one of "
                f"{1.01 * least / MOST_STEPS:.3g} or more, whose limit errs on the safe side."
            )
        if self.interval > 1e6 * median:
            raise ModelError(
                f"A typical unit lasts {median:.3g}, so none is ever inspected at interval={self.interval:g}. Check "
                "that it is in the time unit of the data."
            )
        wanted = min(_WORK // stepping.steps, 200_000) if paths is None else paths
        tallies, lives = self.run(
            Units(life, self.distance, stepping), max(int(weight * wanted), _PILOT), _GROUPS
        )
        _check_lives(life, table, lives, stepping)
        costs = np.array([self.outcome(Tally(*each), table.mean).cost for each in zip(*tallies, strict=True)])
        found = self.outcome(_mean(tallies), table.mean)
        # Where no simulated unit failed, the next one might have.
        unseen = (self.prices.failure - self.prices.planned) / (len(costs) * len(lives) * found.length)
        return found, costs.var(0, ddof=1) / len(costs) + (found.chance == 0) * unseen**2, stepping

    def drawn(self, life: Lifetime, stepping: Stepping) -> tuple[_Outcome, bool]:
        """The outcome for other values, on a stepping that suits their lives; and whether many units outlasted it."""
        first, lives = stepping.end, Units(life, self.distance, stepping).lives(_PILOT, self.rng)
        while not (ended := np.isinf(lives).mean() < RARE) and stepping.steps < MOST_STEPS:
            # Units that last so much longer than the early failures may well last for ever.
            if 0 < 30 * np.quantile(lives, 0.1, method="lower") < stepping.end or stepping.end > 1e4 * first:
                break
            stepping = Stepping.covering(self.interval, stepping.end, 2 * stepping.end)
            lives = Units(life, self.distance, stepping).lives(_PILOT, self.rng)
        if (some := lives[(lives > 0) & np.isfinite(lives)]).size and ended:
            stepping = Stepping.covering(self.interval, float(np.median(some)), 1.2 * some.max())
        tallies, _ = self.run(
            Units(life, self.distance, stepping), max(_DRAW_WORK // stepping.steps, _PILOT), 1
        )
        return self.outcome(_mean(tallies)), not ended


def _mean(tallies: Tally) -> Tally:
    return Tally._make(each.mean(0) for each in tallies)


def _check_lives(life: Lifetime, table: LifeTable, lives: Points, stepping: Stepping) -> None:
    """Simulated units must fail as the model's own life distribution says, or their wear is not what it seems."""
    times = stepping.step * np.arange(1, stepping.steps + 1)
    simulated = np.searchsorted(np.sort(lives), times, side="right") / len(lives)
    if (apart := np.abs(simulated - table.failed(times)).max()) > _STRAY + 2.5 / np.sqrt(len(lives)):
        raise ModelError(
            f"The simulated readings of {type(life.source.model).__name__} do not reach the threshold when its life "
            f"distribution says they do (the shares differ by {apart:.2g}), so its wear cannot be told from its "
            "gauge's noise. Use "
            + Call("replacement_age")
            + " on its lifetime or on a unit's remaining life."
        )


def _best(cost: Points) -> int:
    """The middle of the limits that tie for the least cost; the last place if running to failure costs no more."""
    if cost[-1] <= cost[:-1].min():
        return len(cost) - 1
    tied = np.flatnonzero(cost[:-1] <= cost[:-1].min() * (1 + 1e-12))
    return int(tied[np.abs(LIMITS[tied] - LIMITS[tied[[0, -1]]].mean()).argmin()])


def _check_source(source: object, at: object) -> None:
    if not isinstance(source, ParameterSource):
        raise ModelError(
            "dj.wear_limit takes a fit, a posterior, an analysis or assumed values first, and then the threshold; not "
            f"{type(source).__name__}."
        )
    if not (source.model.needs_threshold and source.model.repeated):
        why = "a reading destroys its specimen" if source.model.needs_threshold else "the wear cannot be read"
        raise ModelError(
            f"Under {type(source.model).__name__} {why}, so no unit can be inspected for a wear limit. Use "
            + Call("replacement_age")
            + " on its lifetime."
        )
    if at is not None and not isinstance(at, Mapping):
        raise ModelError(
            f"A wear limit is found at constant stress, so at= must be a dict of stress column to level, not a "
            f"{type(at).__name__}. For a changing stress give its equivalent constant level."
        )


@guarded("The wear limit")
def wear_limit(
    source: ParameterSource,
    threshold: Threshold | None = None,
    *,
    planned: float,
    failure: float,
    interval: float,
    inspection: float = 0.0,
    hidden: bool = False,
    at: Mapping[str, float] | None = None,
    level: float = 0.95,
    paths: int | None = None,
    draws: int = 128,
    seed: int | None = 0,
) -> WearLimit:
    """The reading at which an inspected unit should be replaced, for the least cost per unit time.

    Each unit is read every `interval` from when it was installed, and replaced if the reading has reached the limit.
    It fails when its true wear reaches `threshold`. The cost per unit time is the mean cost of one unit's service
    over its mean length, both from simulated paths of the model.

    Args:
        source: A fit, a posterior, an analysis or assumed values.
        threshold, at: As in `.lifetime`, at constant stress.
        planned: The whole cost of a planned replacement.
        failure: The whole cost of a failure, its replacement included.
        interval: The time between inspections.
        inspection: The cost of one inspection.
        hidden: Whether a failure is found only at the next inspection. By default it is noticed at once.
        level: That of the intervals, which come from `draws` plausible values of the parameters; 0 gives none.
        paths: How many units to simulate. By default, as many as give ten million readings.
        seed: The same seed gives the same answer. None takes a fresh one.

    Returns:
        A `WearLimit`.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> rule = dj.wear_limit(fit, threshold=50, planned=100, failure=1000, interval=1, draws=0)
        >>> print(f"replace once the intensity has fallen to {rule.limit.value:.0f}")
        replace once the intensity has fallen to 58
    """
    _check_source(source, at)
    prices, level = Prices.checked(planned, failure), two_sided(level, None)
    interval, inspection = float(positive("interval", interval)), finite("inspection", inspection)
    if inspection < 0 or not isinstance(hidden, bool | np.bool_):
        raise ModelError(
            f"inspection must be 0 or more and hidden True or False, not {inspection:g} and {hidden!r}."
        )
    paths = None if paths is None else whole_number("paths", paths, 1000, ModelError, caps.PATHS)
    draws = checked_draws(draws)
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, ModelError))
    life, relative = source.lifetime(threshold, at=at), share_of_start(threshold) is not None
    rule = _Inspections(prices, inspection, interval, bool(hidden), None if relative else life.distance, rng)

    def life_under(values: ParameterSource) -> Lifetime:
        # It would only repeat what has been said of the question.
        with intercepting(lambda _: None):
            return new_unit(values, threshold, at, None, "exact")

    weights, lives = zip(*((weight, life_under(values)) for weight, values in typical(source)), strict=True)
    tables = [questions.tables_of(each, each.source.theta[None], False)[0] for each in lives]
    outcomes, variances, steppings = zip(
        *(rule.typical(each, table, paths, w) for each, table, w in zip(lives, tables, weights, strict=True)),
        strict=True,
    )
    found = _Outcome._make(np.average(each, 0, weights) for each in zip(*outcomes, strict=True))
    errors = np.sqrt(np.square(weights) @ np.array(variances))
    never_fail = float(np.average([each.never_fail for each in tables], weights=weights))
    others = [rule.drawn(life_under(each.values), steppings[0]) for each in plausible(source, draws, rng)]
    return _result(life, rule, found, errors, others, never_fail, level)


def _result(
    life: Lifetime,
    rule: _Inspections,
    found: _Outcome,
    errors: Points,
    others: list[tuple[_Outcome, bool]],
    never_fail: float,
    level: float,
) -> WearLimit:
    source, never = life.source, len(LIMITS)

    def choice(cost: Points) -> int:
        return never if rule.prices.failure <= rule.prices.planned else _best(cost)

    best = choice(found.cost)
    # Among hundreds of limits one is bound to look a little better than none.
    if found.cost[-1] - found.cost[best] < 3 * np.hypot(errors[best], errors[-1]):
        best = never
    assert life.threshold is not None
    new, last = (source.gauge.level(each) for each in (source.start_reading(), life.threshold))
    readings = source.gauge.reading(new + np.append(LIMITS, 1.0) * (last - new))
    costs, chances = (np.reshape([each[k] for each, _ in others], (-1, never + 1)) for k in (0, 1))
    chosen = np.array([choice(each) for each in costs], int)

    notes = (*source.interval_notes, *left_out(never_fail))
    if best < never and found.length[best] < 1.001 * rule.interval:
        notes += ("Nearly every unit is replaced at its first inspection. Try a shorter interval.",)
    if best < never and found.chance[best] == 0:
        notes += (
            "No simulated unit failed under this limit, so that chance is too small to measure. It is not 0.",
        )
    if best < never and LIMITS[best] > 0.9995 and source.model.without_gauge(source.theta)[1] > 0:
        notes += (
            "Limits past the threshold were not tried. With so noisy a gauge one of them may cost less.",
        )
    if best < never and len(chosen) and (chosen == never).mean() > (1 - level) / 2:
        notes += ("The data also allow that preventive replacement never pays.",)
    if (
        best == never
        and (k := int(found.cost[:-1].argmin()))
        and never_fail >= RARE
        and found.chance[k] < 0.5
    ):
        notes += (
            f"Over the first few replacements a limit of about {figure(readings[k])} may pay all the same.",
        )
    if outlasted := sum(each for _, each in others):
        notes += (
            f"Under {outlasted} of the {len(others)} draws of the parameters many units outlast the simulation, so "
            "the costs may be lower than their intervals say.",
        )
    if errors[best] > 0.03 * found.cost[best]:
        notes += (
            f"Simulation leaves an error of {percent(errors[best] / found.cost[best])} in the cost. Raise paths=.",
        )
        warn(notes[-1], ModelWarning)
    otherwise = (
        "at these prices no limit prevents enough failures to be worth the life and the inspections it costs"
    )
    chance = from_draws("chance of failure first", found.chance[best], chances[:, best], level)
    curve = {"cost_rate": found.cost, "failure_chance": found.chance, "mean_service": found.length}
    return WearLimit(
        best < never,
        from_draws("cost per unit time", found.cost[best], costs[:, best], level),
        from_draws("cost of running to failure", found.cost[-1], costs[:, -1], level),
        chance if best < never else questions.exactly(1 - never_fail, chance.name, level),
        tuple(life.heading()),
        "" if best < never else why_never(rule.prices, never_fail, otherwise),
        notes,
        from_draws("wear limit", readings[best], readings[chosen], level),
        None if rule.distance is not None else float(readings[best] / source.start_reading()),
        rule.interval,
        float(found.length[best]),
        float(errors[best]),
        headed(pd.DataFrame(curve, pd.Index(readings, name="limit")).iloc[:-1], life.time_unit),
        time_unit=life.time_unit,
    )
