"""Whether the stress law holds over the levels tested, and what the life would be if it did not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from degjax.analysis import words
from degjax.analysis.candidate import Candidate
from degjax.analysis.concerns import Check
from degjax.analysis.contest import Contest, form_near, form_of, refitted
from degjax.analysis.forms import Form, Table, freed
from degjax.core.stress import Stress
from degjax.errors import Option
from degjax.numerics.arrays import Levels
from degjax.parts.scoring import Linearised, Stacked, Whitener

#: A bend of so many standard errors is a concern: toward a shorter life, and toward a longer one.
_SHORTER, _LONGER = 1.7, 2.58
#: The odds that a bent law starts with against a straight one, and the most that it reaches. A parabola overshoots
#: the bend of a second mechanism, so the truth lies between the two.
_PRIOR_ODDS, _MOST_ODDS = 0.15, 4.0
#: The prior scale of the share of the acceleration, from use to the mildest level, that a bend undoes.
_UNDONE = 0.5
_MISFIT = 0.01
_MOST_LEVELS = 32


class Bend(NamedTuple):
    """A candidate with a bent law: the normal `score` of its bend toward a shorter life, its `odds` against the
    straight ones, and the prior `sd` of its `square`."""

    candidate: Candidate
    score: float
    odds: float
    square: str
    sd: float


class StressLaw(NamedTuple):
    """`milder` are fits without the harshest level."""

    bends: list[Bend]
    milder: list[Candidate]
    findings: list[str]
    concerns: list[str]
    checks: list[Check]


@np.errstate(all="ignore")
def life_ratio(other: Candidate, leader: Candidate, wear: float) -> float:
    """How many times as long the typical unit takes to wear so far at use under `other`."""
    logs, found = np.linspace(-30, 60, 1801), []
    for each in (other, leader):
        model = form_of(each)
        path = model.grown(model.linked(each.estimate, np.zeros(len(model.stresses))), np.exp(logs))
        found.append(np.interp(wear, np.fmax.accumulate(path), logs))
    return float(np.exp(found[0] - found[1]))


def _stress_along(table: Table, k: int) -> Float[np.ndarray, "units rows"]:
    course = table.sample.design.course
    return np.asarray(
        course.stress[:, k, None] + (0.0 * course.time if course.shift is None else course.shift[..., k])
    )


def _without_harshest(table: Table, near: Linearised, leader: Candidate, k: int) -> Candidate | None:
    design = table.sample.design
    stress, aged = _stress_along(table, k), design.course.time > 0
    low, high = stress[aged].min(), stress[aged].max()
    # A logged stress wanders about its set point.
    exposed = np.maximum.accumulate((stress > high - 0.1 * (high - low)) & aged, axis=1)
    sample = near.sample.keeping(~np.asarray(design.picked(exposed)))
    (found,) = refitted([leader], sample, Whitener(near.model, near.theta, sample.design))
    if np.isnan(found.criterion):
        return None
    where = words.level(leader.model.stresses[k], high)
    note = f"It is the leading model without the readings at {where}, to show how much rests on them."
    return Candidate(f"without {where}", leader.model, found.theta, note=note)


def _level_columns(table: Table, near: Linearised) -> Stacked | None:
    """How the mean would move if time ran faster at each level of stress."""
    design = table.sample.design
    course, stresses = design.course, range(len(near.model.stresses))
    stress = np.stack([_stress_along(table, k) for k in stresses], axis=-1).round(9)
    levels, columns = np.unique(stress[course.time > 0], axis=0), []
    if len(levels) > _MOST_LEVELS:
        return None
    for level in levels:
        spent = np.cumsum(np.diff(course.time, prepend=0.0) * (stress == level).all(-1), axis=1)
        ends = [design._replace(course=course._replace(time=course.time + h * spent)) for h in (1e-5, -1e-5)]
        columns.append(near.model.means(near.theta, ends[0]) - near.model.means(near.theta, ends[1]))
    return np.stack(columns, axis=-1)


def _least_lean(log_acceleration: float, vagueness: float) -> float:
    """The standard errors from which a bend toward a shorter life has a weight.

    Three levels rarely show a second mechanism clearly, so it counts long before it is significant, and the sooner the
    more acceleration is at stake. A lean says less if the error of the bend is large beside its prior (`vagueness`).
    """
    return float(np.clip(2 - log_acceleration / 2.4, 0, 0.6) + 3 * max(vagueness - 0.7, 0))


def _with_own_variances(contest: Contest, bent: Candidate) -> Candidate:
    """Under a straight law, a bend would count as scatter between the units."""
    theta = contest.around(bent).theta
    return bent.known_as(Linearised(form_of(bent), theta, contest.near.sample).with_best_variances(0.2))


def _square(model: Form, k: int) -> str:
    return model.slopes_of("rate")[model.terms.index((k, k))]


def _bend(leader: Candidate, bent: Candidate, k: int, levels: Levels, shortens: bool) -> Bend:
    from scipy.special import ndtri, stdtr

    model, known = form_of(leader), bent.uncertainty
    assert known is not None
    index = model.names.index(square := _square(model, k))
    error = np.sqrt(known.covariances[0, index, index])
    size = -max(ndtri(stdtr(known.freedom_of(index), -abs(bent.estimate[index]) / error)), -8.0)
    score = float(size if shortens else -size)
    # Through the levels tested, a bend of 1 moves the log rate at use by the product of the two ends.
    sd = (
        _UNDONE
        * abs(float(model.get(leader.estimate, model.slopes_of("rate")[k])))
        / np.abs(levels[:, k]).max()
    )
    least = _least_lean(float(np.max(model.log_pace(leader.estimate, levels))), error / sd)
    share = 1.0 if _alarming(score) else float(np.interp(score - least, (0, 0.05), (0, 1)))
    note = "" if share else "The rates give no reason to fear that the stress law bends."
    # A bend toward a longer life widens the interval, but never carries the estimate with it.
    odds = min(_PRIOR_ODDS * share * float(np.exp(max(score, 0) ** 2 / 2)), _MOST_ODDS)
    return Bend(replace(bent, note=note), score, odds, square, sd)


def _alarming(score: float) -> bool:
    return not -_LONGER < score < _SHORTER


def _bends(stress: Stress, ratio: float | None) -> str:
    """The concern, with the `ratio` of the life without the harshest level, if that can be found."""
    harshest = "hottest" if stress.energy_per_slope else "harshest"
    without = (
        f" With the {harshest} level left out, the life at use is {words.rounded(ratio or 0)} times as long."
    )
    return (
        f"The stress law bends: the rates at the levels of {stress.column} do not follow {stress.law}, as when a "
        f"second mechanism of wear sets in at the {harshest} level.{without * (ratio is not None)} Examine units "
        "from that level, and test at a milder one."
    )


def _misfit(table: Table, near: Linearised, leader: Candidate) -> list[str]:
    """Whether the levels scatter about the law in any other way."""
    from scipy.special import fdtrc

    model, columns = near.model, _level_columns(table, near)
    assert leader.uncertainty is not None
    fall, extra = (0.0, 0) if columns is None else near.added(columns)
    freedom = leader.uncertainty.freedom_of(model.names.index(model.slopes_of("rate")[0]))
    if not extra or fdtrc(extra, freedom, fall / extra) >= _MISFIT:
        return []
    interacting = " Stresses may interact: try models with " + Option("interactions", True) + "."
    return [
        "The rates at the levels tested scatter about the stress law by more than chance explains, so the acceleration "
        "is less certain than the interval shows. Check each chamber's true conditions."
        + (interacting if len(model.stresses) > 1 else "")
    ]


def stress_law(table: Table, contest: Contest) -> StressLaw:
    from scipy.special import ndtr

    near, found = contest.around(contest.leader), StressLaw([], [], [], [], [])
    model, leader = form_near(near), contest.leader.known_as(near, contest.near)
    levels = table.timeline.levels[np.unique(table.timeline.level[table.timeline.time > 0])]
    features, straight = (
        np.column_stack([np.ones(len(levels)), *model.features(levels)]),
        1 + len(model.terms) - len(model.quadratic),
    )
    wear = float(np.max(model.growth_seen(near.theta, table.sample.design))) / 2
    for k, stress in enumerate(model.stresses):
        if stress.column not in model.quadratic:  # the law itself has the bend
            found.findings.extend(
                [
                    f"The levels of {stress.column} are too few to check {stress.law}, so it is taken on trust. A "
                    "fourth level would check it."
                ]
                * (len(np.unique(levels[:, k])) < 4)
            )
            continue
        bent = replace(leader, fitted=freed(model, _square(model, k)), uncertainty=None, criterion=np.nan)
        if (
            np.linalg.matrix_rank(features[:, [*range(straight), 1 + model.terms.index((k, k))]], tol=1e-6)
            > straight
        ):
            (bent,) = refitted([bent], near.sample, near.whiten)
        if np.isnan(bent.criterion):
            found.findings.append(
                f"The levels of {stress.column} are too few to check {stress.law}, so it is taken on trust. A third "
                "level would check it."
            )
            continue
        bend = _bend(
            leader, _with_own_variances(contest, bent), k, levels, life_ratio(bent, leader, wear) < 1
        )
        found.bends.append(bend)
        p_value = float(2 * ndtr(-abs(bend.score)))
        found.checks.append(
            Check(f"stress law in {stress.column}", bend.score, p_value, _alarming(bend.score))
        )
        if _alarming(bend.score):
            milder = _without_harshest(table, near, leader, k)
            found.milder.extend([milder] if milder else [])
            found.concerns.append(_bends(stress, life_ratio(milder, leader, wear) if milder else None))
    if model.stresses and not found.concerns and len(levels) > straight + len(found.bends):
        found.concerns.extend(_misfit(table, near, leader))
    return found
