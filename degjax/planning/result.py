"""The result of planning or evaluating a test: a work order, and ways to check how far to trust it."""

import dataclasses
import functools
import html
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from degjax.core.schedules import checks
from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.schedule import Schedule
from degjax.errors import PlanError
from degjax.life.source import ParameterSource
from degjax.planning import alternatives, studies
from degjax.planning.cost import Cost, tidy
from degjax.planning.criteria import Criterion
from degjax.planning.optimality import Optimality, optimality
from degjax.planning.problem import Bill, Problem, Worth
from degjax.results import plans as saving


def _number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A filled test with its cost and the precision it buys. Made by `dj.plan` and `dj.evaluate`.

    Attributes:
        test: What to run, with every field filled.
        request: The open test given to `dj.plan`; None from `dj.evaluate`.
        budget: The budget given to `dj.plan`, if any.
        warnings: The text of each warning given when the plan was made.
    """

    test: Any
    request: Any
    budget: float | None
    warnings: tuple[str, ...]
    _problem: Problem
    _worth: Worth

    @property
    def source(self) -> ParameterSource:
        return self._problem.source

    @property
    def criterion(self) -> Criterion:
        return self._problem.criterion

    @property
    def prices(self) -> Cost:
        return self._problem.prices

    @functools.cached_property
    def _bill(self) -> Bill:
        return self._problem.bill(self.test)

    @property
    def cost(self) -> float:
        total = self._bill.total
        # A cost that meets the budget exactly can exceed it in the last bits.
        return float(self.budget) if self.budget and 0 < total - self.budget < 1e-12 * total else total

    @property
    def cost_by_kind(self) -> dict[str, float]:
        return dict(self._bill.by_kind)

    @property
    def duration(self) -> float:
        return self._bill.duration

    @property
    def total_units(self) -> int:
        return self._bill.units

    @property
    def value(self) -> float | None:
        """The quantity at the planning values (its median over draws); None for `DOptimal`."""
        return self._problem.goal.value

    @property
    def std_error(self) -> float:
        """The quantity's asymptotic standard error (its geometric mean over draws).

        For `DOptimal` it is det(information)^(−1/2P), with P the number of free parameters.
        """
        return self._worth.std_error

    @property
    def relative_error(self) -> float | None:
        return self.std_error / abs(self.value) if self.value else None

    @property
    def information(self) -> pd.DataFrame:
        """The expected information of this test alone (its mean over draws), on the natural scale."""
        names = self._problem.goal.names
        return pd.DataFrame(self._worth.information.mean(-1), index=names, columns=names)

    @functools.cached_property
    def _notes(self) -> dict[str, Any]:
        source, problem = self.source, self._problem
        if not source.model.life_test:
            return {}
        _, stress, readings, interval = problem.standardised(self.test.arms(problem.columns))
        goal = problem.goal
        gradient = None if goal.gradient is None else goal.gradient[0, 0]
        if len(goal.theta) > 1 and (linear := self.criterion.linearise(source, source.theta[None])):
            gradient = linear[1][0]
        return source.model.plan_notes(
            source.theta, Schedule(1, stress[0], readings[0], interval[0], None), gradient
        )

    @property
    def notes(self) -> dict[str, Any]:
        """Facts that only some models have, such as the chance of failing in each step of a life test."""
        return dict(self._notes)

    @property
    def _allowance(self) -> float | None:
        """The budget within which rivals are optimised."""
        return self.budget if self.budget is not None else self.cost or None

    @property
    def _open(self) -> Any:
        """The request; for an evaluated test, the same levels with the allocation and what is priced open."""
        if self.request is not None:
            return self.request
        test, prices = self.test, self.prices
        fields: dict[str, Any] = {"units": None}
        if prices.per_unit + prices.per_reading == 0:
            fields["max_units"] = self.total_units
        if prices.per_time + prices.per_chamber_time == 0:
            fields["max_duration"] = self.duration
        if self.source.model.life_test:
            return dataclasses.replace(test, **fields, changes=None, end=None)
        amounts = alternatives.cells(self._problem, test)[1]
        if prices.per_reading > 0:
            fields |= {"readings": None, "interval": None}
        if isinstance(test, ConstantStress):
            fields["min_units"] = min(test.min_units, int(amounts.min()))
        else:
            total = test.total_readings if prices.per_reading > 0 else int(amounts.sum())
            least = min(test.min_readings, int(amounts.min()))
            fields |= {"readings": None, "total_readings": total, "min_readings": least}
        return dataclasses.replace(test, **fields)

    @functools.cached_property
    def _optimality(self) -> Optimality:
        return optimality(self._problem, self._open, self._allowance, self.test)

    def optimality(self) -> Optimality:
        """The efficiency against the optimum with fractional counts, and whether that optimum is proved."""
        return self._optimality

    @property
    def efficiency(self) -> float | None:
        """The relaxed optimum's variance over this plan's, computed on first use; None from `dj.evaluate`."""
        return None if self.request is None else self._optimality.efficiency

    def summary(self) -> pd.DataFrame:
        """One row for each level or step: its stresses, units, readings, interval, start and end."""
        life, rows = self.source.model.life_test, []
        for arm in self.test.arms(self._problem.columns):
            ends = np.cumsum(arm.readings) * arm.interval
            for level, readings, start, end in zip(
                arm.stress, arm.readings, [0, *ends[:-1]], ends, strict=True
            ):
                when = [] if life else [int(readings), arm.interval]
                rows.append([*level, arm.units, *when, tidy(start), tidy(end)])
        columns = [
            *self._problem.columns,
            "units",
            *(() if life else ("readings", "interval")),
            "start",
            "end",
        ]
        index = pd.RangeIndex(
            1, len(rows) + 1, name="level" if isinstance(self.test, ConstantStress) else "step"
        )
        return pd.DataFrame(rows, index=index, columns=columns)

    def facts(self) -> dict[str, str]:
        """The rest of the work order, as labelled lines of text."""
        problem, test, table = self._problem, self.test, self.summary()
        constant, life = isinstance(test, ConstantStress), self.source.model.life_test
        kind = "constant stress" if constant else "step-stress life test" if life else "step stress"
        units = "1 unit" if self.total_units == 1 else f"{self.total_units} units"
        facts = {"test": f"{kind}, {units}, duration {_number(self.duration)}"}
        if life:
            facts["read"] = "each unit's marker once, when it fails or at the end"
        else:
            readings = test.arms(problem.columns)[0].readings.sum()
            when = "once at" if readings == 1 else f"{readings} times at intervals of"
            facts["read"] = f"every unit at time 0, then {when} {_number(test.interval)}"
        changes = sorted(set(table["end"]) - {0, self.duration})
        if changes:
            facts["change stress"] = f"at {'; '.join(map(_number, changes))}" + (
                "" if life else ", just after the reading"
            )
        if self.cost:
            kinds = " + ".join(f"{name} {_number(each)}" for name, each in self.cost_by_kind.items() if each)
            within = f" of {_number(self.budget)}" if self.budget else ""
            facts["cost"] = f"{_number(self.cost)}{within} ({kinds})"
        error = _number(self.std_error, 4)
        if self.value is None:
            facts[self.criterion.label] = f"generalised standard error {error}"
        else:
            share = f" ({100 * self.relative_error:.3g} %)" if self.relative_error else ""
            facts[self.criterion.label] = f"{_number(self.value, 5)}, expected standard error {error}{share}"
        if problem.resolution is not None:
            facts["gauge"] = f"resolution {problem.resolution:g}"
        draws = len(problem.goal.theta)
        basis = [f"averaged over {draws} draws of the parameters"] * (draws > 1)
        basis += ["counts the information in hand"] * problem.in_hand
        if basis:
            facts["precision"] = "; ".join(basis)
        for name, note in self._notes.items():
            shown = note if isinstance(note, str) else ", ".join(f"{each:.3g}" for each in np.ravel(note))
            facts[name.replace("_", " ")] = shown
        return facts

    def __repr__(self) -> str:
        facts = self.facts()
        width = max(map(len, facts))
        lines = ["Plan", *(f"  {name:<{width}}  {text}" for name, text in facts.items()), ""]
        lines.append(
            textwrap.indent(self.summary().reset_index().to_string(index=False, float_format=_number), "  ")
        )
        lines += [
            "\n" + textwrap.fill(text, 100, initial_indent="  Note: ", subsequent_indent="  ")
            for text in self.warnings
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'
        rows = "".join(
            f"<tr>{cell.format('th', html.escape(name))}{cell.format('td', html.escape(text))}</tr>"
            for name, text in self.facts().items()
        )
        notes = "".join(f"<p><b>Note:</b> {html.escape(text)}</p>" for text in self.warnings)
        table = self.summary().reset_index().to_html(index=False, float_format=_number, border=0)
        return f"<div><b>Plan</b><table>{rows}</table>{table}{notes}</div>"

    def compare(self, others: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """This plan beside a compromise, equal allocation and `others`, a dict of name to test or Plan.

        Every test is judged by this plan's criterion, planning values and prices, and an open test is
        first optimised within this plan's budget. `efficiency` is this plan's variance over the row's.
        """
        if others is not None and not isinstance(others, Mapping):
            raise PlanError('`others` is a dict of name to test, such as {"ours": dj.ConstantStress(...)}.')
        problem = self._problem
        tests = {
            "this plan" if self.request is None else "optimum": self.test,
            "compromise": alternatives.compromise(problem, self.test, self.request, self._allowance),
            "equal allocation": alternatives.equal_allocation(problem, self.test),
        }
        tests = {name: test for name, test in tests.items() if test is not None}
        for name, other in (others or {}).items():
            tests[f"{name} (given)" if name in tests else name] = (
                other.test if isinstance(other, Plan) else other
            )
        return studies.comparison(problem, tests, self._allowance)

    def sensitivity(self, changes: Any = 0.1, *, keep_levels: bool = False) -> pd.DataFrame:
        """How this plan fares when the true parameters are not the planning values.

        Each row holds its standard error, that of the plan re-optimised for the true values, and the
        `efficiency`, the ratio of their variances.

        Args:
            changes: A fraction, to move each free parameter down and up by it in turn; a dict of parameter
                to a list of true values, for all their combinations; or a list of dicts, one a scenario.
            keep_levels: Re-optimise at this plan's levels.
        """
        request = dataclasses.replace(self._open, levels=self.test.levels) if keep_levels else self._open
        return studies.sensitivity(self._problem, self.test, request, self._allowance, changes)

    def precision_by_budget(self, budgets: Iterable[float] | None = None) -> pd.DataFrame:
        """The best plan at each of `budgets`; by default, from a quarter to four times this plan's."""
        if not self.cost:
            raise PlanError(
                "This plan has no prices, so a budget means nothing. Plan with cost=dj.Cost(...)."
            )
        if budgets is not None and not checks.is_list(budgets):
            raise PlanError(f"`budgets` is a list, such as [1000, 2000], not {budgets!r}.")
        usual = [tidy((self._allowance or 0) * factor) for factor in (0.25, 0.35, 0.5, 0.7, 1, 1.5, 2, 3, 4)]
        return studies.precision_by_budget(
            self._problem, self._open, usual if budgets is None else budgets, quiet=budgets is None
        )

    def check(
        self, replicates: int = 1000, *, seed: int = 0, level: float = 0.95, progress: bool = True
    ) -> pd.DataFrame:
        """Simulate the test `replicates` times, refit each, and set the errors beside the asymptotic ones.

        There is a row for the criterion's quantity and one for each free parameter. `coverage` is that of
        Wald intervals at `level`, among the fits that succeeded. The truth is `source.params`, and each
        refit uses the new data alone.
        """
        from degjax.planning.simulation import simulation_check

        return simulation_check(self._problem, self.test, replicates, seed, level, progress)

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain data, without its source. `Plan.from_dict` rebuilds it."""
        problem = self._problem
        return {
            "test": saving.describe(self.test),
            "request": None if self.request is None else saving.describe(self.request),
            "criterion": saving.describe_criterion(problem),
            "prices": dataclasses.asdict(self.prices),
            "budget": self.budget,
            "resolution": problem.resolution,
            "in_hand": problem.in_hand,
            "draws": problem.draws,
            "cost": self.cost,
            "cost_by_kind": self.cost_by_kind,
            "duration": self.duration,
            "value": self.value,
            "std_error": self.std_error,
            "relative_error": self.relative_error,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(
        cls, data: Mapping[str, Any], source: ParameterSource, criterion: Criterion | None = None
    ) -> "Plan":
        """Rebuild a plan from `to_dict` and its source, without searching again.

        The function of a `Target` is not data. Give it again as `criterion` to use `sensitivity` or `check`.
        """
        try:
            test = saving.rebuild(data["test"], saving.TESTS)
            request = None if data["request"] is None else saving.rebuild(data["request"], saving.TESTS)
            budget, resolution = (
                None if data[name] is None else checks.positive(name, data[name])
                for name in ("budget", "resolution")
            )
            criterion = criterion or saving.rebuild(data["criterion"], saving.CRITERIA)
            problem = Problem(
                source, criterion, Cost(**data["prices"]), resolution, bool(data["in_hand"]), data["draws"]
            )
            warnings = tuple(str(text) for text in data["warnings"])
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise PlanError(f"The saved plan is damaged ({type(error).__name__}: {error}).") from error
        return cls(test, request, budget, warnings, problem, problem.assess(test))
