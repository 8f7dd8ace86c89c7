"""Choose the best test or judge a given one, and check how far to trust the result."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Self

import pandas as pd

from degjax.core.schedules import checks
from degjax.core.schedules.test import AbstractTest
from degjax.errors import Call, Option, PlanError, PlanWarning, warn
from degjax.life.source import ParameterSource
from degjax.life.time_unit import headed
from degjax.numerics.guard import guarded
from degjax.planning import alternatives, studies, work_order
from degjax.planning.advice import advise
from degjax.planning.choosing import choose
from degjax.planning.cost import Cost, tidy
from degjax.planning.criteria import Criteria, weighted
from degjax.planning.demonstration import Requirement
from degjax.planning.optimality import Optimality, Relaxed, relaxed
from degjax.planning.problem import Problem
from degjax.planning.record import PlanRecord
from degjax.planning.simulation import simulation_check
from degjax.planning.trial import Trial, tried
from degjax.results.plans import SavedPlan, describe_plan, rebuild_plan
from degjax.results.workbook import write_work_order


class Plan(PlanRecord):
    """A filled test with its cost and the precision it buys. Made by `dj.plan` and `dj.evaluate`.

    Attributes:
        test: What to run, with every field filled.
        request: The open test given to `dj.plan`, with any safeguards of an analysis; None from `dj.evaluate`.
        budget: The budget given to `dj.plan`, if any.
        warnings: The text of each warning given when the plan was made.
    """

    @classmethod
    def of(cls, record: PlanRecord) -> Self:
        return cls(*(getattr(record, field.name) for field in dataclasses.fields(record)))

    def _headed(self, table: pd.DataFrame) -> pd.DataFrame:
        return headed(table, self.time_unit)

    def summary(self) -> pd.DataFrame:
        """One row for each level or step: its stresses, units, readings, interval, start and end.

        For a destructive test, one for each cell: its stresses, units and age.
        """
        return work_order.table(self)

    def facts(self) -> dict[str, str]:
        """The rest of the work order, as labelled lines of text."""
        return work_order.facts(self)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the work order as a new workbook: chambers, unit labels and reading times, with an empty cell for
        each reading. Once it is filled in, `dj.read(path)` takes it with no options."""
        write_work_order(self, path)

    def __repr__(self) -> str:
        return work_order.as_text(self)

    def _repr_html_(self) -> str:
        return work_order.as_html(self)

    @functools.cached_property
    def _relaxed(self) -> Relaxed:
        return relaxed(self)

    @property
    def relaxed(self) -> pd.DataFrame:
        """The optimum before rounding, computed on first use: `summary()` with fractional counts and no grids.

        `share` is each level's share of the units, or each step's share of the time. `.attrs["std_error"]` is
        never above this plan's. From `dj.evaluate` it is the optimum at the same levels and no greater cost.
        """
        table = work_order.table(self, self._relaxed.groups)
        by_units = self.test.divides == "units" or self.test.ramps
        amounts = table["units"] if by_units else table["end"] - table["start"]
        table.insert(len(self.problem.columns), "share", amounts / amounts.sum())
        table.attrs["std_error"] = self.std_error * math.sqrt(self.optimality().efficiency)
        return self._headed(table)

    def optimality(self) -> Optimality:
        """The efficiency against the optimum with fractional counts, and whether that optimum is proved."""
        return self._relaxed.optimality

    @property
    def efficiency(self) -> float | None:
        """The relaxed optimum's variance over this plan's, computed on first use; None from `dj.evaluate`."""
        return None if self.request is None else self.optimality().efficiency

    def compare(self, others: Mapping[str, "AbstractTest | Plan"] | None = None) -> pd.DataFrame:
        """This plan beside a compromise, equal allocation and `others`, a dict of name to test or Plan.

        Every test is judged by this plan's criterion, planning values and prices, and an open test is
        first optimised within this plan's budget. `efficiency` is this plan's variance over the row's.
        """
        if others is not None and not isinstance(others, Mapping):
            raise PlanError('`others` is a dict of name to test, such as {"ours": dj.ConstantStress(...)}.')
        model = self.source.model
        rivals = {
            "this plan" if self.request is None else "optimum": self.test,
            "compromise": alternatives.compromise(model, self.test, self.request, self.allowance),
            "equal allocation": alternatives.equal_allocation(model, self.test),
        }
        tests = {name: test for name, test in rivals.items() if test is not None}
        for name, other in (others or {}).items():
            tests[f"{name} (given)" if name in tests else name] = (
                other.test if isinstance(other, Plan) else other
            )
        return self._headed(studies.comparison(self.problem, tests, self.allowance))

    def sensitivity(self, changes: studies.Changes = 0.1, *, keep_levels: bool = False) -> pd.DataFrame:
        """How this plan fares when the true parameters are not the planning values.

        Each row holds its standard error, that of the plan re-optimised for the true values, and the
        `efficiency`, the ratio of their variances.

        Args:
            changes: A fraction, to move each free parameter down and up by it in turn; a dict of parameter
                to a list of true values, for all their combinations; or a list of dicts, one a scenario.
            keep_levels: Re-optimise at this plan's levels.
        """
        request = self.open_test.at_levels_of(self.test) if keep_levels else self.open_test
        return self._headed(studies.sensitivity(self.problem, self.test, request, self.allowance, changes))

    def precision_by_budget(self, budgets: Iterable[float] | None = None) -> pd.DataFrame:
        """The best plan at each of `budgets`; by default, from a quarter to four times this plan's."""
        if not self.cost:
            raise PlanError(
                "This plan has no prices, so a budget means nothing. Plan with "
                + Option("cost", Call("Cost", per_unit=...))
                + "."
            )
        if budgets is not None and not checks.is_list(budgets):
            raise PlanError(f"`budgets` is a list, such as [1000, 2000], not {budgets!r}.")
        usual = [tidy((self.allowance or 0) * factor) for factor in (0.25, 0.35, 0.5, 0.7, 1, 1.5, 2, 3, 4)]
        table = studies.precision_by_budget(
            self.problem, self.open_test, usual if budgets is None else budgets, quiet=budgets is None
        )
        return self._headed(table)

    def precision_by_duration(self, durations: Iterable[float] | None = None) -> pd.DataFrame:
        """The best plan within this one's budget that lasts at most each of `durations`; by default, from a tenth
        of this plan's to twice it."""
        if durations is not None and not checks.is_list(durations):
            raise PlanError(f"`durations` is a list, such as [500, 1000], not {durations!r}.")
        usual = [tidy(self.duration * factor) for factor in (0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.4, 2)]
        table = studies.precision_by_duration(
            self.problem,
            self.open_test,
            self.allowance,
            usual if durations is None else durations,
            durations is None,
        )
        return self._headed(table)

    def by_criterion(self) -> pd.DataFrame:
        """Each criterion's standard error, that of the best plan for it alone, and the `efficiency`."""
        return self._headed(
            studies.by_criterion(self.problem, self.precision, self.open_test, self.allowance)
        )

    def by_model(self) -> pd.DataFrame:
        """For each model of an analysis: this plan's standard error, that of its best plan, and the `efficiency`."""
        return self._headed(studies.by_model(self.problem, self.test, self.open_test, self.allowance))

    @functools.cached_property
    def trial(self) -> Trial | None:
        """Simulated runs of the test: `.promised` and `.delivered` errors, the share `.failed`, and whether the
        promise `.holds`. None if the fits would take too long."""
        return tried(self.problem, self.test, self.precision)

    def check(
        self,
        replicates: int = 1000,
        *,
        truth: ParameterSource | None = None,
        seed: int = 0,
        level: float = 0.95,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Simulate the test `replicates` times, refit each, and set the errors beside the asymptotic ones.

        There is a row for the criterion's quantity and one for each free parameter. `coverage` is that of
        Wald intervals at `level`, among the fits that succeeded. If the plan counts the information in hand,
        so does each fit.

        The runs come from `source.params`, or from `truth`: other values, or another model with values. The plan's
        own model is still the one fitted, so `bias` and `coverage` show what a wrong model costs.
        """
        return self._headed(
            simulation_check(self.problem, self.test, replicates, seed, level, progress, truth)
        )

    def to_dict(self) -> SavedPlan:
        """The plan as plain data, without its source. `Plan.from_dict` rebuilds it."""
        return describe_plan(self)

    @classmethod
    def from_dict(cls, data: SavedPlan, source: ParameterSource, criterion: Criteria | None = None) -> Self:
        """Rebuild a plan from `to_dict` and its source, without searching again.

        The function of a `Target` is not data. Give it again as `criterion` to use `sensitivity` or `check`.
        """
        return cls.of(rebuild_plan(data, source, criterion))


def _problem(
    source: ParameterSource,
    test: AbstractTest,
    criterion: Criteria,
    cost: Cost | None,
    in_hand: bool,
    draws: int,
) -> Problem:
    resolution = None
    if isinstance(source, ParameterSource) and source.model.uses_resolution:
        resolution = source.gauge.resolution
    prices = Cost() if cost is None else cost
    return Problem(source, weighted(criterion), prices, resolution, bool(in_hand), draws).on_bench_of(test)


def _announced(plan: Plan) -> Plan:
    for message in plan.warnings:
        warn(message, PlanWarning)
    return plan


@guarded("The plan", PlanError)
def plan(
    source: ParameterSource,
    test: AbstractTest,
    criterion: Criteria,
    *,
    cost: Cost | None = None,
    budget: float | None = None,
    relative_error: float | None = None,
    required: float | None = None,
    chance: float = 0.8,
    confidence: float = 0.95,
    in_hand: bool = False,
    draws: int = 64,
    trial: bool = True,
) -> Plan:
    """Find the test that estimates a quantity most precisely, within a budget and the limits that you set.

    The planner fills in whichever fields of `test` you left open: its levels, its units and its readings.

    Args:
        source: The planning values: `model.assume({...})`, a `Fit`, a `Posterior` or an `Analysis`. The logarithm of
            the criterion is averaged over a posterior's draws and over an analysis's models. A plan from an
            analysis also keeps the levels and readings that check the stress law and the curve.
        test: A `ConstantStress`, `StepStress`, `RampStress`, `DestructiveTest` or `StepLifeTest`.
        criterion: What to estimate: a `Quantile`, `MeanLife`, `Reliability`, `DOptimal` or `Target`; a list of them;
            or a dict of criterion to weight.
        cost: The prices, as a `Cost`.
        budget: The most the test may cost. A test that its own limits bound needs none.
        relative_error: In place of `budget`: find the cheapest plan whose standard error is at most this
            fraction of the quantity.
        required: In place of `budget`: find the cheapest plan that has this `chance` of giving a lower bound, at this
            `confidence`, above the required value of the quantity.
        chance, confidence: These go with `required`.
        in_hand: Count the information that `source` already holds, to plan a second stage.
        draws: How many draws of a posterior to average over.
        trial: Simulate and fit the plan, to see that its promise holds at its real size.

    Returns:
        A `Plan`. Print it for the work order: what to run, what it costs and the precision that it buys.

    Examples:
        Here the levels and the readings are given, and the planner chooses how many units go in each oven.

        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> test = dj.ConstantStress(levels=[323, 383], interval=1, readings=6)
        >>> cost = dj.Cost(per_unit=30, per_reading=2, per_time=40)
        >>> plan = dj.plan(fit, test, dj.Quantile(0.1, threshold=50), cost=cost, budget=2000)
        >>> print(plan.test.units, f"cost {plan.cost:.0f}, error {plan.relative_error:.0%}")
        (31, 10) cost 1962, error 7%
    """
    problem = _problem(source, test, criterion, cost, in_hand, draws)
    if relative_error is not None:
        relative_error = checks.positive("relative_error", relative_error)
    if budget is not None:
        budget = checks.budget("budget", budget)
        if cost is None and relative_error is None:
            raise PlanError(
                "A `budget` needs prices. Give "
                + Option("cost", Call("Cost", per_unit=..., per_reading=...))
                + "."
            )
    if required is None and (chance, confidence) != (0.8, 0.95):
        raise PlanError("`chance` and `confidence` go with `required`, the life that the test is to show.")
    requirement = None if required is None else Requirement(required, chance, confidence)
    request, (chosen, precision, _), tested, remarks, doubts = choose(
        problem, test, budget, relative_error, requirement, bool(trial)
    )
    warnings = (*advise(problem, chosen, precision, optimised=True, tried=tested is not None), *doubts)
    found = Plan(chosen, request, budget if required is None else None, warnings, problem, precision, remarks)
    if trial:
        vars(found)["trial"] = tested
    return _announced(found)


@guarded("The precision of the test", PlanError)
def evaluate(
    source: ParameterSource,
    test: AbstractTest,
    criterion: Criteria,
    *,
    cost: Cost | None = None,
    in_hand: bool = False,
    draws: int = 64,
) -> Plan:
    """Find the cost and the precision of a test that you have designed yourself. Nothing is searched or simulated.

    Args:
        source: The planning values: `model.assume({...})`, a `Fit`, a `Posterior` or an `Analysis`.
        test: A test with every field filled.
        criterion, cost, in_hand, draws: As in `dj.plan`.

    Returns:
        A `Plan` for that test.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> test = dj.ConstantStress(levels=[323, 383], units=10, interval=1, readings=6)
        >>> cost = dj.Cost(per_unit=30, per_reading=2, per_time=40)
        >>> ours = dj.evaluate(fit, test, dj.Quantile(0.1, threshold=50), cost=cost)
        >>> print(f"cost {ours.cost:.0f}, error {ours.relative_error:.0%}")
        cost 1080, error 11%
    """
    problem = _problem(source, test, criterion, cost, in_hand, draws)
    precision = problem.assess(test)
    warnings = advise(problem, test, precision, optimised=False, tried=False)
    return _announced(Plan(test, None, None, warnings, problem, precision))
