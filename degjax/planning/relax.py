"""The relaxed problem: counts are real numbers, and the loss is a JAX function of shares, levels and times.

`jax.grad` gives its slopes and Optax descends them, from all starts in one compiled loop. Prices, limits and
planning values are arguments, and each start has its own. So new numbers compile nothing, and with the counts
pinned the same loop also settles the continuous fields of whole-number tests.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from degjax.core.contract import AbstractModel
from degjax.core.schedules.counts import CountLimits
from degjax.life.leaving import Exits
from degjax.numerics.arrays import AnyArray, Information, Scalar, Thetas
from degjax.numerics.batching import batched, concatenate, take
from degjax.planning import box
from degjax.planning.information import Bench, RowLayout, information_of_row
from degjax.planning.limits import Candidates, Limits, PerTest
from degjax.planning.objective import SINGULAR, Objective

if TYPE_CHECKING:
    import optax


_Records: TypeAlias = Float[AnyArray, "starts 1+fields"]
_Bordered: TypeAlias = Float[AnyArray, "parameters+1 parameters+1"]


class Pace(NamedTuple):
    """How many steps a descent takes, and how far the first one goes in the unit box."""

    steps: int
    first: float


BRISK, QUICK, STEADY = Pace(12, 0.1), Pace(24, 0.1), Pace(150, 0.05)
WINDING, SPACING = Pace(40, 0.08), Pace(60, 0.04)
THOROUGH, POLISH = Pace(300, 0.05), Pace(30, 0.01)


class Optima(NamedTuple):
    """The lowest loss met from each start, and where."""

    loss: PerTest
    tests: Candidates


class _Problem(NamedTuple):
    """What one start minimises."""

    limits: Limits
    theta: Thetas
    exits: Exits | None
    #: The information in hand, with 1 on the diagonal for each fixed parameter, and bordered by the gradient.
    known: Float[np.ndarray, "draws parameters+1 parameters+1"]
    #: Which entries of that matrix a test adds to.
    free: Float[np.ndarray, "draws parameters+1 parameters+1"]
    #: The weights in the loss of the quantity's log variance, and of minus the log determinant.
    weights: Float[np.ndarray, "draws 2"]
    shares: Float[np.ndarray, " draws"]


class _Descent(NamedTuple):
    points: Float[AnyArray, "starts entries"]
    slopes: Float[AnyArray, "starts entries"]
    rates: Float[AnyArray, "starts entries"]
    moments: "optax.OptState"
    #: The lowest loss so far, and then the fields of that test.
    best: _Records


def _log_variance(
    information: Information, known: _Bordered, free: _Bordered, weights: Float[AnyArray, "2"]
) -> Scalar:
    """The loss at one draw. Its slope in the information has a closed form, so the inversion is not differentiated.

    Sweeping turns [[I, g], [g', 0]] into [[−I⁻¹, I⁻¹g], [g'I⁻¹, −g'I⁻¹g]], and the pivots multiply to det I.
    """
    eye = np.eye(len(known))
    # A singular matrix is taken as only nearly so.
    matrix = (
        known + jnp.where(free, jnp.pad(information, (0, 1)), 0) * (1 + SINGULAR / 10 * eye) + 1e-150 * eye
    )

    def sweep(k: int, state: tuple[_Bordered, Scalar]) -> tuple[_Bordered, Scalar]:
        swept, log_determinant = state
        here = np.arange(len(eye)) == k
        column = jnp.where(here, -1, swept[k])
        swept, pivot = jnp.where(here | here[:, None], 0, swept), swept[k, k]
        return swept - column * column[:, None] / pivot, log_determinant + jnp.log(pivot)

    fixed = jax.lax.stop_gradient(matrix)
    swept, log_determinant = jax.lax.fori_loop(0, len(information), sweep, (fixed, np.zeros(())))
    loss = jnp.where(weights[0] > 0, jnp.log(-swept[-1, -1]), 0) - weights[1] * log_determinant
    slope = jnp.where(weights[0] > 0, swept[-1] * swept[-1, :, None] / swept[-1, -1], 0) + weights[1] * swept
    return loss + (slope * (matrix - fixed)).sum()


def _loss(
    static: tuple[AbstractModel, bool, bool], bench: Bench, problem: _Problem, test: Candidates
) -> Scalar:
    (structure, cheap, separable), limits, draws = static, problem.limits, len(problem.theta)
    groups = limits.groups(test, limits.cell_levels(test.position))
    groups = groups.reading_by_reading() if separable else groups
    rows = groups.rows(structure.shares_effects)
    theta, exits = take((problem.theta, problem.exits), np.arange(draws).repeat(len(rows)))
    items = theta, jnp.tile(rows, (draws, 1)), exits
    of_item = partial(information_of_row, RowLayout.of(structure, groups), bench)
    # Where the information is an integral, the draws take turns, which bounds the memory of its derivative.
    each = jax.vmap(of_item)(items) if cheap or draws == 1 else jax.lax.map(jax.checkpoint(of_item), items)
    information = (groups.units[:, None, None] * each.reshape(draws, len(rows), *each.shape[1:])).sum(1)
    return problem.shares @ jax.vmap(_log_variance)(information, problem.known, problem.free, problem.weights)


def descend(
    static: tuple[AbstractModel, bool, bool], shared: tuple[Pace, Bench], starts: tuple[box.Points, _Problem]
) -> _Records:
    """The lowest loss that Adam meets from each start, and the fields of that test."""
    import optax

    (pace, bench), (points, problems) = shared, starts
    adam = optax.adam(1.0, b1=0.3, b2=0.6, eps=1e-12)

    def loss(point: box.Point, problem: _Problem) -> tuple[Scalar, Float[jax.Array, " 1+fields"]]:
        test = box.decode(problem.limits, point)
        value = _loss(static, bench, problem, test)
        return value, jnp.hstack([jnp.fmin(value, np.inf), *test])

    def step(_: int, now: _Descent) -> _Descent:
        slopes, records = jax.vmap(jax.grad(loss, has_aux=True))(now.points, problems)
        # Beside a singular test the slope is huge, and would slow Adam for many steps after.
        slopes = jnp.where(jnp.isfinite(slopes), jnp.clip(slopes, -3, 3), 0)
        # An entry that has passed its optimum slows down, and any other speeds up.
        rates = jnp.where(slopes * now.slopes < 0, 0.5 * now.rates, jnp.minimum(1.2 * now.rates, 0.15))
        updates, moments = adam.update(slopes, now.moments)
        moved = jax.vmap(box.project)(problems.limits, optax.apply_updates(now.points, rates * updates))
        best = jnp.where(records[:, :1] <= now.best[:, :1], records, now.best)
        return _Descent(moved, slopes, rates, moments, best)

    unknown = np.full((len(points), 1 + take(problems.limits, 0).fields), np.inf)
    first = _Descent(points, np.zeros(points.shape), pace.first + 0 * points, adam.init(points), unknown)
    return jax.lax.fori_loop(0, pace.steps, step, first).best


def _of_member(objective: Objective, limits: Limits) -> _Problem:
    free, (draws, size) = np.append(objective.free, False), objective.theta.shape
    known = np.zeros((draws, size + 1, size + 1))
    known[:, :-1, :-1] = objective.in_hand[1:]
    known = np.where(free & free[:, None], known, np.diag(np.append(~objective.free, 0)))
    if objective.gradient is not None:
        known[:, -1, :-1] = known[:, :-1, -1] = objective.gradient * objective.free
    weights = (0.0, 1.0) if objective.gradient is None else (1.0, objective.hedge)
    each = take((free & free[:, None], np.array(weights) / [1, free.sum()]), None)
    shares = np.full(draws, objective.weight / draws)
    return _Problem(limits, objective.theta, objective.exits, known, *take(each, [0] * draws), shares)


def _for_each_start(objective: Objective, limits: Limits, count: int) -> _Problem:
    """The members of `objective` count as further draws. Those of another structure are left to the search."""
    alike = [each for each in objective.members if each.model.structure == objective.model.structure]
    problem = _of_member(objective, limits)
    if len(alike) > 1:
        problem = _Problem(limits, *concatenate([_of_member(each, limits)[1:] for each in alike]))
    # All in floats, since a whole number in one limit would compile the loop again.
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float)[None].repeat(count, 0), problem)


def _width(objective: Objective, limits: Limits) -> int:
    """How many starts descend side by side."""
    if objective.cheap and objective.separable(len(limits.slots)):
        return 32
    if len(limits.slots):
        return 4 if (limits.low < limits.high)[limits.time_positions].any() else 8
    return 8 if box.entries(limits) <= 8 else 16


def _run(objective: Objective, limits: Limits, starts: tuple[box.Points, _Problem], pace: Pace) -> Optima:
    static = objective.model.structure, objective.cheap, objective.separable(len(limits.slots))
    run = batched(descend, static, by_chunk=True)
    records = run(
        (pace, objective.bench._replace(trace=True)), starts, _width(objective, limits), shrink=False
    )
    return Optima(records[:, 0], limits.candidates(records[:, 1:]))


def relax(cases: Sequence[tuple[Objective, Limits]]) -> list[Optima]:
    """The optima of problems that differ only in their numbers, near enough to be rounded."""
    objective, limits = cases[0]
    # Open levels make separate valleys, so they get more starts where those are cheap, and longer descents.
    levels_open = bool((limits.low < limits.high)[: limits.spread[:, 0].size].any())
    count = _width(objective, limits) * (1 + (levels_open and objective.cheap and not objective.separable()))
    pace = QUICK if (levels_open and objective.cheap) or box.entries(limits) > 8 else BRISK
    if objective.exits is not None:
        # Each number of readings before units leave has a valley of its own.
        count, pace = (4 if objective.cheap else 2) * _width(objective, limits), WINDING
    if len(limits.ages):
        # Each cell has two places to find, and a step costs next to nothing.
        count, pace = 4 * _width(objective, limits), STEADY
    found = _run(objective, limits, concatenate([_starts(*case, count) for case in cases]), pace)
    return [take(found, slice(first, first + count)) for first in range(0, len(found.loss), count)]


def _starts(objective: Objective, limits: Limits, count: int) -> tuple[box.Points, _Problem]:
    problem, units = _for_each_start(objective, limits, count), limits.units
    # Where `max_units` binds together with the budget, the loss has a crease that descent follows badly.
    # Starts that reserve all those units meet it as a face instead.
    if units.high <= limits.most_units(limits.readings.low, limits.shortest):
        reserving = np.arange(count) % 2 | (limits.per_unit + limits.per_reading == 0)
        cast(PerTest, problem.limits.units.low)[reserving > 0] = units.high
    return box.scattered(limits, count), problem


def relax_from(objective: Objective, cases: Sequence[tuple[Limits, Candidates]]) -> list[Optima]:
    """The optima that are reached from given tests, within limits that differ only in their numbers."""
    problems = [_for_each_start(objective, limits, len(tests.interval)) for limits, tests in cases]
    starts = [(box.encode(own.limits, tests), own) for own, (_, tests) in zip(problems, cases, strict=True)]
    found = _run(objective, cases[0][0], concatenate(starts), SPACING)
    ends = np.cumsum([0] + [len(tests.interval) for _, tests in cases])
    return [take(found, slice(begin, end)) for begin, end in itertools.pairwise(ends)]


def relax_thoroughly(objective: Objective, limits: Limits, known: Candidates) -> Optima:
    """The one best optimum, from many starts and from the one `known` test."""
    points, problem = _starts(objective, limits, 3 * _width(objective, limits))
    # The first two starts differ in whether they reserve all the units.
    points[:2] = box.encode(take(problem.limits, slice(2)), take(known, [0, 0]))
    found = _run(objective, limits, (points, problem), THOROUGH)
    return take(found, [int(found.loss.argmin())])


def polish(
    objective: Objective, limits: Limits, tests: Candidates, moving: Bool[np.ndarray, " positions+1"]
) -> Candidates:
    """`tests` with the best values of the positions, and the interval, that are `moving`."""

    def pinned(counts: Float[np.ndarray, "tests cells"]) -> CountLimits:
        return CountLimits(counts, 0 * counts, 0 * counts, counts.sum(1), counts.sum(1))

    problem = _for_each_start(objective, limits, len(tests.interval))
    shortest = np.maximum(limits.shortest, tests.interval / 30) if moving[-1] else tests.interval
    own = problem.limits._replace(
        low=np.where(moving[:-1], limits.low, tests.position),
        high=np.where(moving[:-1], limits.high, tests.position),
        units=pinned(tests.units),
        readings=pinned(tests.readings),
        shortest=cast(float, shortest),
        longest=problem.limits.longest if moving[-1] else cast(float, tests.interval),
    )
    found = _run(objective, limits, (box.encode(own, tests), problem._replace(limits=own)), POLISH).tests
    return tests._replace(
        position=found.position, interval=np.where(moving[-1], found.interval, tests.interval)
    )
