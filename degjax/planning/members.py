"""The objective of a plan that serves several criteria, or all the plausible models of an analysis."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from degjax.analysis.candidate import Candidate
from degjax.analysis.result import Average
from degjax.errors import PlanError, PlanWarning, warn
from degjax.inference.maximum import information_from
from degjax.life.source import ParameterSource
from degjax.numerics.arrays import HostThetas, Information
from degjax.planning.criteria import Criterion
from degjax.planning.objective import Objective

_MOST_MODELS = 6


class Plausible(NamedTuple):
    """One model that a plan must suit, its weight, and the information that is already held about it."""

    name: str
    weight: float
    source: ParameterSource
    in_hand: Callable[[HostThetas | None], Information]


def _of_candidate(candidate: Candidate, values: ParameterSource) -> Plausible:
    def in_hand(_: HostThetas | None) -> Information:
        assert candidate.uncertainty is not None
        return information_from(candidate.uncertainty.covariance(values.theta), values.free)

    # The root gives a say to a model that the readings doubt, but have not ruled out.
    return Plausible(candidate.name, candidate.weight**0.5, values, in_hand)


def plausible(source: ParameterSource, criterion: Criterion) -> list[Plausible]:
    """The leading one comes first. A criterion about the parameters themselves has a meaning under that alone."""
    own = Plausible("", 1.0, source, source.information_in_hand)
    if not isinstance(source, Average) or not criterion.of_life:
        return [own]
    found = list(map(_of_candidate, source.weighted, source.members))
    # The leading model has a straight stress law, so it may have been outweighed.
    name = source.outcome.leading.name
    weight = next((each.weight for each in found if each.name == name), found[-1].weight)
    return [own._replace(name=name, weight=weight), *(each for each in found if each.name != name)][
        :_MOST_MODELS
    ]


def blended(
    source: ParameterSource,
    criteria: Sequence[tuple[Criterion, float]],
    build: Callable[[Plausible, Criterion], Objective],
    leading_only: bool,
) -> Objective:
    """One objective for all `criteria`, by their weights, and for each of them all the plausible models."""
    members: list[Objective] = []
    for aim, (criterion, weight) in enumerate(criteria):
        own: list[Objective] = []
        for each in plausible(source, criterion)[: 1 if leading_only else None]:
            try:
                own.append(dataclasses.replace(build(each, criterion), weight=each.weight, name=each.name))
            except PlanError:
                if not own:
                    raise
                warn(
                    f"Under the model {each.name!r} the {criterion.label} is infinite or does not depend on the "
                    "parameters, so the plan is made for the other models.",
                    PlanWarning,
                )
        scale = weight / sum(each.weight for each in own) / sum(weight for _, weight in criteria)
        for member in own:
            # Members that hold the very same array share their information.
            same = [
                m.theta for m in members if m.model == member.model and np.array_equal(m.theta, member.theta)
            ]
            theta = same[0] if same else member.theta
            members.append(dataclasses.replace(member, theta=theta, weight=member.weight * scale, aim=aim))
    return dataclasses.replace(members[0], others=tuple(members[1:]))
