"""What no model of the readings can allow for. Each concern is a few plain sentences that end in a remedy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.analysis import words
from degjax.analysis.contest import Contest, carried, form_near, refitted
from degjax.analysis.forms import Table
from degjax.analysis.preparation import batching, likely_batches
from degjax.core.contract import AbstractModel
from degjax.core.timeline import group, timeline_of
from degjax.data.readings import Data
from degjax.errors import Option
from degjax.life.dying import other_failures
from degjax.life.lifetime import Lifetime
from degjax.life.time_unit import unit_of, with_unit
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import Levels
from degjax.parts.scoring import Linearised, Whitener

#: An extrapolation is long beyond this acceleration factor, or beyond so many times the range of stress tested.
_ACCELERATION, _RANGES = 1000.0, 3.0
#: So is one to a life of so many times the test, or one from wear that came less than this share of the way.
_DURATIONS, _WEAR = 200.0, 0.8
#: The last third is mispredicted at this p-value, if also by this share of the wear.
_BACKTEST, _MATERIAL = 0.003, 0.05
#: Beyond the terms of the mean; and with time 0.
_FEWEST_UNITS, _FEWEST_TIMES = 4, 4
_MOST_LEVELS = 16
_MANY_ERRORS, _SUDDEN = 0.05, 0.05
#: In twice the restricted log-likelihood: about one sound test in 200 gains so much from a batch.
_BATCH_GAIN = 6.6


class Check(NamedTuple):
    """A test behind a concern, and whether it `raised` one."""

    name: str
    statistic: float
    p_value: float
    raised: bool


def backtest(table: Table, contest: Contest) -> tuple[list[Check], list[str]]:
    """Whether the last third of the readings at each level follow from the first two."""
    from scipy.special import fdtrc

    near, design = contest.around(contest.leader), table.sample.design
    time, kept = np.asarray(design.picked(design.course.time)), (design.weight > 0) & ~contest.screen.aside
    level = group(list(design.course.stress.T))[0] if near.model.stresses else np.zeros(len(time), dtype=int)
    level = level if level.max() < _MOST_LEVELS else 0 * level
    ends = np.zeros(level.max() + 1)
    np.maximum.at(ends, level, time.max(1))
    late = np.maximum(time - 2 / 3 * ends[level, None], 0) * kept
    fall, extra = near.added(late[..., None] * np.eye(len(ends))[level][:, None])
    if not extra:
        return [], []
    check = Check(
        "last third",
        fall / extra,
        fdtrc(extra, max(kept.sum() - near.free.sum() - extra, 1), fall / extra),
        False,
    )
    if check.p_value > _BACKTEST:
        return [check], []
    early = near.sample.keeping(late == 0)
    (fit,) = refitted([contest.leader], early, Whitener(near.model, near.theta, early.design))
    miss = near.sample.level - near.model.means(fit.estimate, design)
    wear = near.model.growth_seen(fit.estimate, design)
    weights = np.bincount(level, (late**2).sum(1))
    misses, wears = (
        np.bincount(level, (late**2 * each).sum(1)) / np.maximum(weights, 1e-300) for each in (miss, wear)
    )
    worst = int(np.abs(misses).argmax())
    if abs(misses[worst]) < _MATERIAL * wears.max():
        return [check], []
    stress = design.course.stress[level == worst][0]
    where = " and ".join(map(words.level, near.model.stresses, stress)) if len(ends) > 1 else ""
    return [check._replace(raised=True)], [
        "The first two thirds of the readings fail to predict the last third: "
        f"{f'at {where} ' * bool(where)}units wore {words.rounded(100 * abs(misses[worst]) / wears[worst])} % "
        f"{'more' if misses[worst] > 0 else 'less'} than predicted. No curve tried holds for the whole test, so "
        "it may not hold beyond. Look for a change in the mechanism, the chamber or the gauge, and test for longer."
    ]


def _places(data: Data, rows: Int[np.ndarray, " count"]) -> str:
    more = [f"{len(rows) - 5:,} more"] * (len(rows) > 5)
    return words.listed([*(words.reading(data, row) for row in rows[:5]), *more])


def of_errors(table: Table, contest: Contest) -> list[str]:
    from scipy.special import bdtrc

    data, (aside, expected, jumps), read = table.data, contest.screen, table.rows >= 0
    found = []
    if aside.sum() > max(_MANY_ERRORS * read.sum(), 2):
        found.append(
            f"{aside.sum():,} of {read.sum():,} readings were set aside as gross errors. With so many, others may have "
            "gone unseen, or they may be real. Check them against the laboratory's records."
        )
    last = read & (np.cumsum(read[:, ::-1], 1)[:, ::-1] == 1)
    rows = table.rows[aside & last & (table.sample.level > expected)]
    # Among many errors, some fall on a last reading by chance.
    chance = bdtrc(len(rows) - 1, aside.sum(), last.sum() / read.sum() / 2)
    if len(rows) and (chance < _SUDDEN or len(rows) == aside.sum()):
        found.append(
            f"A last reading shows far more wear than expected, and was set aside: that of {_places(data, rows)}. "
            "If it is a sudden failure and not an error, the life given does not cover that way to fail. Check "
            "the record, or examine the unit."
        )
    if len(rows := table.rows[jumps != 0]):
        found.append(
            f"The readings of {_places(data, rows)} jump and stay there. The jump "
            "was kept as wear, but no model here describes sudden changes. Check for damage, a repair or a "
            "changed gauge."
        )
    return found


def of_size(data: Data, model: AbstractModel) -> list[str]:
    """Whether the test is too small for the flaws that were looked for to show."""
    (units, terms), found = model.prepare(data).samples(model)[-1], []
    if units - terms < _FEWEST_UNITS:
        found.append(
            f"There {'is only 1 unit' if units == 1 else f'are only {units} units'}, which is too few to show how "
            "units differ, so early failures may come sooner than the interval shows. Test at least "
            f"{terms + _FEWEST_UNITS}."
        )
    ages = len(np.unique(data.time[~np.isnan(data.value)]))
    if ages + (data.start is not None and data.time.min() > 0) < _FEWEST_TIMES:
        found.append(
            "The readings were taken at too few times to tell the shape of the curve from a burn-in or a "
            f"drifting gauge, so the shape is largely taken on trust. Read at {_FEWEST_TIMES} times or more, time "
            "0 among them."
        )
    return found


def of_limits(data: Data, model: AbstractModel) -> list[str]:
    """Whether there is a level of stress at which the gauge's limit hid every reading."""
    if not model.stresses or not data.remarks.limited.any():
        return []
    timeline = timeline_of(model, data)
    aged = (data.time > 0) & ~np.isnan(data.value)
    unseen = np.setdiff1d(timeline.level[aged], timeline.level[aged & ~data.remarks.limited])
    if not len(unseen) or len(np.unique(timeline.level[aged])) > _MOST_LEVELS:
        return []
    where = [" and ".join(map(words.level, model.stresses, each)) for each in timeline.levels[unseen]]
    return [
        f"Every reading at {words.listed(where)} is only a limit, which bounds the wear there but does not measure it. "
        "The acceleration rests mostly on the other levels. Test for longer, or with a gauge of wider range."
    ]


def of_unnamed_batches(table: Table, contest: Contest) -> list[str]:
    near, data = contest.near, table.data
    found: list[str] = []
    source = form_near(near)
    for column in likely_batches(data, source.stresses):
        usable, _, concerns = batching(data, source.stresses, column)
        remedy = " To allow for it, give " + Option("batch", column) + "."
        if usable and not concerns:
            (codes, labels), model = data.groups(column), source.replaced({"_batch": column})
            sample = near.sample._replace(
                design=near.sample.design._replace(batch=np.eye(len(labels))[codes])
            )
            batched = Linearised(
                model, carried(near.theta, source, model), sample, near.columns
            ).with_best_variances()
            text = f"Units of one {column} are alike but count as independent, so the interval is too narrow."
            concerns = [text + remedy] * bool(2 * (batched.height - near.height) > _BATCH_GAIN)
        found += concerns
    return found


def of_stress(
    source: ParameterValues,
    tested: Float[np.ndarray, "levels stresses"],
    asked: Levels,
) -> list[str]:
    """How far the standardised stress that is `asked` about lies from those `tested`."""
    model = source.model
    found: list[str] = []
    if not model.accelerate:
        return found
    beyond = np.maximum(tested.min(0) - asked, asked - tested.max(0))
    for stress, gap, span, level in zip(model.stresses, beyond, np.ptp(tested, axis=0), asked, strict=True):
        if gap > _RANGES * span > 0:
            found.append(
                f"This is a long extrapolation in stress: {words.level(stress, level)} lies "
                f"{words.rounded(gap / span)} times as far from the nearest level tested as the levels lie from "
                f"each other, and {stress.law} is taken on trust all that way. Add a level nearer to it."
            )
    factor = float(np.exp(np.max(model.log_pace(source.theta, tested)) - model.log_pace(source.theta, asked)))
    if factor > _ACCELERATION and (beyond > 0).any() and not found:
        where = " and ".join(map(words.level, model.stresses, asked))
        found.append(
            f"This is a long extrapolation in stress: the harshest level wears units {words.rounded(factor)} times as "
            f"fast as {where} does. A slower mechanism that rules there would not show in the test. Add a milder level."
        )
    return found


def of_wear(data: Data, life: Lifetime) -> list[str]:
    """Whether any unit came near the threshold, and whether those that failed did."""
    assert life.threshold is not None
    # A limit on the worn side shows at least so much wear.
    worn = data.remarks.limited & (data.gauge.sign * data.side > 0)
    source, read = life.source, ~np.isnan(data.value) & ((data.side == 0) | worn)
    typical, levels = float(data.gauge.level(source.start_reading())), data.gauge.level(data.value[read])
    distance = float(
        data.gauge.level(life.threshold) - data.gauge.level(source.start_reading(life.request[1]))
    )
    first = np.searchsorted(data.unit_index[read], data.unit_index[read])
    seen = float(np.max(levels - np.where(data.time[read][first] == 0, levels[first], typical)))
    if seen >= _WEAR * distance:
        return other_failures(life)
    return [
        *other_failures(life),
        f"The threshold {life.goal} is beyond all wear seen: no unit came more than "
        f"{words.rounded(100 * max(seen, 0) / distance)} % of the way to it. The life rests on an extrapolation of the "
        "curve, which may bend or break where nothing was measured. Run some units to the threshold.",
    ]


def of_time(data: Data, median: float) -> list[str]:
    if not _DURATIONS * data.time.max() < median < np.inf:
        return []
    life = with_unit(words.rounded(median), unit_of(data))
    return [
        f"This is a long extrapolation in time: the typical life of {life} is "
        f"{words.rounded(median / data.time.max())} times as long as the test. Slow mechanisms that the test could not "
        "show may end it sooner. Test for longer, or compare with units from the field."
    ]
