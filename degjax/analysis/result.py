"""Weighted candidates as a source of lives, plans and simulated tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.analysis import concerns, words
from degjax.analysis.average import Averaged, Pivot, averaged_estimate, middle, pivots_of
from degjax.analysis.candidate import Candidate
from degjax.analysis.conduct import Outcome
from degjax.core.clock import Clock
from degjax.data.readings import Data
from degjax.data.starts import Starts
from degjax.errors import ModelError, ModelWarning, intercepting, warn
from degjax.inference.maximum import information_from
from degjax.life.conditions import At
from degjax.life.derived import ParamsFunction, derived
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import Lifetime, new_unit
from degjax.life.quantity import Quantity
from degjax.life.remaining import ServiceReadings, history_data, remaining_life
from degjax.life.source import Assumed, ParameterSource
from degjax.life.threshold import Threshold
from degjax.life.time_unit import with_unit
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import HostThetas, Information


@dataclass(frozen=True, eq=False, repr=False)
class AveragedLifetime(Lifetime):
    """A life over all the models of an analysis. `concerns` are those that this threshold and stress add."""

    members: Sequence[Lifetime] = ()

    @property
    def single(self) -> Lifetime:
        return self.members[0]

    @property
    def scale(self) -> Clock | None:
        """A history may be constant in the stresses of some models, which then have no scale to share."""
        return super().scale if all(each.scale is not None for each in self.members) else None

    def formula(self, kind: str, argument: ArrayLike | None, on_scale: bool = False) -> Averaged:
        own = Lifetime(**{each.name: getattr(self, each.name) for each in fields(Lifetime)})
        members = [each.on_scale(self.scale) for each in self.members]
        return Averaged.of(
            own.formula(kind, argument, on_scale),
            [each.formula(kind, argument, on_scale) for each in members],
        )

    @property
    def open_ended(self) -> bool:
        return any(each.open_ended for each in self.members)

    @cached_property
    def _median(self) -> float:
        return float(np.exp(self.single.source.centre(self.single.quantity("quantile", 0.5))))

    def check_reached(self) -> None:
        # The chance of never failing is another program to compile, and is needed only if this is infinite.
        if np.isinf(self._median):
            super().check_reached()

    @cached_property
    def concerns(self) -> tuple[str, ...]:
        """The doubts that this threshold and this stress add to those of the analysis."""
        source = cast(Average, self.source)
        found = concerns.of_stress(source, source.tested, self.states.stress[0]) + concerns.of_wear(
            source.data, self
        )
        if self.units is None:
            found += concerns.of_time(source.data, self._median)
            for each in source.outcome.milder:
                early = float(np.exp(source.centre(self.quantity("quantile", 0.1))))
                other = new_unit(source.values_of(each), self.request[0], self.at, self.request[1], "exact")
                life = float(np.exp(other.source.centre(other.quantity("quantile", 0.1))))
                found.append(
                    f"Because the stress law bends, the 10 % life to {self.goal} depends on the harshest "
                    f"level: it is {with_unit(words.rounded(early, 3), self.time_unit)} from all the readings, and "
                    f"{with_unit(words.rounded(life, 3), self.time_unit)} {each.name}. "
                    "Rely on neither until a test at milder levels settles it."
                )
        return tuple(found)

    @property
    def doubts(self) -> tuple[str, ...]:
        return (*self.source.doubts, *self.concerns)

    def by_model(
        self, kind: str, argument: ArrayLike | None = None, level: float = 0.95
    ) -> dict[str, Estimate]:
        """The "quantile", "mean" or "reliability" of a new unit under each model that has a weight, heaviest first."""
        source, found = cast(Average, self.source), {}
        for candidate, life in zip(source.weighted, self.members, strict=True):
            pivots = pivots_of([candidate], source.seed)
            estimate = averaged_estimate([life.quantity(kind, argument)], pivots, level)
            found[candidate.name] = self.in_unit(estimate, kind, argument)
        return found

    def heading(self) -> list[str]:
        return [*super().heading(), *(f"Concern: {text}" for text in self.concerns)]


@dataclass(frozen=True, eq=False, repr=False)
class Average(ParameterSource):
    """`model` and `params` are those of the leading model, which plans and simulated tests come from."""

    data: Data
    outcome: Outcome
    seed: int
    #: The concerns of the lives that have been asked for.
    raised: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, outcome: Outcome, seed: int) -> Self:
        data, leading = outcome.data, outcome.leading
        return cls(leading.model, leading.estimate, data.gauge, data.columns, data, outcome, seed)

    # What it says

    @property
    def findings(self) -> list[str]:
        """What the readings showed, and was allowed for. Every reading that was set aside is named."""
        return list(self.outcome.findings)

    @property
    def concerns(self) -> list[str]:
        """What makes the answer doubtful all the same, each with a remedy. Asking for a life adds that life's own."""
        at_use = concerns.of_stress(self, self.tested, np.zeros(len(self.model.stresses)))
        return list(dict.fromkeys([*self.outcome.concerns, *at_use, *self.raised]))

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(self.outcome.concerns)

    @property
    def set_aside(self) -> pd.DataFrame:
        """The gross errors: each one's `unit`, `time` and `reading`, and what was `expected`."""
        return self.outcome.set_aside.copy()

    @property
    def models(self) -> pd.DataFrame:
        """The candidates, heaviest first. `note` says why one has no weight."""
        candidates = self.outcome.candidates
        criteria = np.array([each.criterion for each in candidates])
        table = pd.DataFrame(
            {
                "weight": [each.weight for each in candidates],
                "parameters": pd.array(
                    [each.fitted and each.fitted.free.sum() for each in candidates], "Int64"
                ),
                "log_likelihood": [each.log_likelihood for each in candidates],
                "aic": criteria,
                "delta_aic": criteria - np.nanmin(criteria),
            },
            pd.Index([each.name for each in candidates], name="model"),
        )
        return table.assign(note=pd.Series([each.note for each in candidates], table.index, dtype=object))

    def summary(self, level: float = 0.95, *, side: str = "both") -> pd.DataFrame:
        """The leading model's parameters, and the acceleration factors and activation energies over all the models."""
        table = self.estimates(level, side=side)
        notes = ["fixed" if name in self.model.fixed else "" for name in table.index]
        return table.assign(note=notes) if any(notes) else table

    def heading(self) -> list[str]:
        weighted = len(self.weighted)
        size = self.model.prepare(self.data).described
        lines = [f"Analysis of {size}, over {weighted} model{'s' * (weighted > 1)}"]
        lines += [f"Concern: {text}" for text in self.concerns] or ["No concerns."]
        return [*lines, *(f"Finding: {text}" for text in self.findings), f"Leading model: {self.model!r}"]

    # The candidates

    @cached_property
    def tested(self) -> Float[np.ndarray, "levels stresses"]:
        return self.model.prepare(self.data).levels

    @cached_property
    def _first_readings(self) -> Starts | None:
        """For any candidate that has no parameter for the start, whether or not the leading one has."""
        return Starts.of(self.data)

    def values_of(self, candidate: Candidate) -> Assumed:
        return Assumed(candidate.model, candidate.estimate, self.gauge, self.columns, self._first_readings)

    @property
    def weighted(self) -> list[Candidate]:
        return [each for each in self.outcome.candidates if each.weight > 0]

    @cached_property
    def _pivots(self) -> list[Pivot]:
        return pivots_of(self.weighted, self.seed)

    @cached_property
    def _leading_pivot(self) -> list[Pivot]:
        return pivots_of([self.outcome.leading], self.seed, moderated=False)

    @cached_property
    def members(self) -> list[Assumed]:
        """The values of each model that has a weight."""
        return [self.values_of(each) for each in self.weighted]

    def across(self, build: Callable[[ParameterValues], Quantity]) -> Quantity:
        return Averaged.of(build(self), [build(each) for each in self.members])

    def centre(self, quantity: Quantity, gradient: bool = True) -> Float[np.ndarray, "*shape"]:
        if not isinstance(quantity, Averaged):
            return super().centre(quantity, gradient)
        values = [
            own.linked(pivot.theta[None], True)[0][0]
            for own, pivot in zip(quantity.members, self._pivots, strict=True)
        ]
        return middle(np.array(values), [each.weight for each in self.weighted])

    def quantity_named(self, what: str | ParamsFunction | Quantity) -> Quantity:
        if isinstance(what, str) and all(what in derived(each.model) for each in (self, *self.members)):
            return self.across(lambda each: derived(each.model)[what])
        return super().quantity_named(what)

    def _estimate(self, quantity: Quantity, level: float, how: IntervalOptions) -> Estimate:
        if given := how._replace(progress=None).given():
            raise ModelError(
                f"An analysis has one kind of interval, so it takes no {next(iter(given))}=. For a Wald, profile or "
                "bootstrap interval under one model, ask its .best fit."
            )
        if isinstance(quantity, Averaged):
            return averaged_estimate(quantity.members, self._pivots, level)
        return averaged_estimate([quantity], self._leading_pivot, level)

    def information_in_hand(self, thetas: HostThetas | None = None) -> Information:
        assert self.outcome.leading.uncertainty is not None
        return information_from(self.outcome.leading.uncertainty.covariance(self.theta), self.free)

    # Lives

    def _averaged(self, ask: Callable[[ParameterValues], Lifetime]) -> AveragedLifetime:
        own = ask(self)
        # Each member would repeat what the first call has said of the question.
        with intercepting(lambda _: None):
            members = [ask(each) for each in self.members]
        life = AveragedLifetime(
            **{each.name: getattr(own, each.name) for each in fields(own)}, members=members
        )
        if life.units is None:
            life.check_reached()
        said = set(self.concerns) - set(self.raised)
        for text in life.concerns:
            if text not in said:
                warn(text, ModelWarning)
                self.raised.extend([text] * (text not in self.raised))
        return life

    def lifetime(
        self,
        threshold: Threshold | None = None,
        *,
        at: At = None,
        start: float | None = None,
        method: str = "exact",
    ) -> AveragedLifetime:
        return self._averaged(lambda source: new_unit(source, threshold, at, start, method))

    def remaining_life(
        self,
        history: ServiceReadings,
        threshold: Threshold,
        *,
        at: At = None,
        method: str = "exact",
    ) -> AveragedLifetime:
        readings = history_data(self, history) if self.model.repeated else history
        return self._averaged(lambda source: remaining_life(source, readings, threshold, at, method))
