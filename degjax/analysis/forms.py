"""The models that an analysis weighs by default, and the readings as they see them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import TypeAlias

import numpy as np
from jaxtyping import Int

from degjax.analysis.candidate import Candidate
from degjax.analysis.screening import Screen
from degjax.core.stress import Stress
from degjax.core.timeline import Timeline, timeline_of, whole_timeline
from degjax.data.readings import Data
from degjax.errors import FitError
from degjax.families import Destructive, Mixed
from degjax.families.instrument import repeats_of
from degjax.parts.flexible import BENDS, STRAIGHT, Flexible
from degjax.parts.scoring import Cells, Linearised, Sample, stood_in
from degjax.parts.trends import sampled, trends

Form: TypeAlias = Mixed | Destructive
Change: TypeAlias = Callable[[Form], Form]

#: Offsets are looked for if there are at most so many reading times, with at least so many readings each on average.
_SESSIONS, _TOGETHER = 128, 2.5
#: No reading is taken to be finer than this share of the wear, so that none can have all the weight.
_FINEST = 2e-4


def squares_of(model: Form) -> list[str]:
    """The slopes that bend the stress laws."""
    return model.slopes_of("rate")[len(model.terms) - len(model.quadratic) :]


def widest(data: Data, stresses: Sequence[Stress], batch: str | None, time: str = Flexible.name) -> Form:
    """The model that allows for everything, with its stress laws held straight and no burn-in."""
    model: Form
    if data.read_once:
        model = Destructive(*stresses, time=time, batch=batch, burn_in=True, quadratic=bool(stresses))
    else:
        times, noise = data.time[~np.isnan(data.value)], data.repeatability
        model = Mixed(
            *stresses,
            time=time,
            unit_variation=True,
            start_variation=data.start is None,
            shift_variation=data.start is not None,
            setup_error=bool(noise and noise.sd > 0),
            offsets=bool(len(np.unique(times)) <= min(_SESSIONS, len(times) / _TOGETHER)),
            batch=batch,
            burn_in=True,
            quadratic=bool(stresses),
        )
    return model.for_data(data).fix(dict.fromkeys(["burn_in", *squares_of(model)], 0.0))


def freed(model: Form, *names: str) -> Form:
    return model.variant({name: value for name, value in model.fixed.items() if name not in names})


@dataclass(frozen=True, eq=False)
class Table:
    """The readings of `data` in cells [units, readings], each from one of its sorted `rows`, or -1."""

    data: Data
    #: The straight line first, and then any curve that the flexible one does not hold.
    lines: list[Form]
    timeline: Timeline
    rows: Int[np.ndarray, "units readings"]
    sample: Sample
    #: For specimens, the side of each level on which the real one lies, or 0.
    hidden: Cells

    @classmethod
    def of(cls, data: Data, stresses: Sequence[Stress], batch: str | None) -> "Table":
        lines = [line := widest(data, stresses, batch).fix(STRAIGHT)]
        line.readings(data)
        if not line.repeated and data.direction == "down" and np.nanmin(data.value) > 0:
            lines.append(widest(data, stresses, batch, "log-logistic"))
        # The candidates share one design, and for some of them the order of the levels matters.
        ordered = line.replaced({"noise": "constant"}) if isinstance(line, Mixed) else line
        read, (timeline, places) = line.observed_rows(data), whole_timeline(ordered, data)
        design, rows = line.design_of(
            timeline, places[read], data.groups(batch) if batch else None, line.reads_together
        )
        rows = np.where(rows >= 0, np.searchsorted(places, rows), -1)
        level = np.where(rows >= 0, data.gauge.level(data.value[rows]) - line.origin_on(data.gauge), 0.0)
        low, high = np.quantile(level[rows >= 0], [0.1, 0.9])
        wear = high - low * ("start" in line.names or high <= 0) or np.ptp(level[rows >= 0])
        if not wear > 0:
            raise FitError(
                "The readings do not change, so there is no wear to fit. Check the column of readings."
            )
        rounding = np.where(rows >= 0, line.steps_of(data)[rows] ** 2 / 12, 0.0) + (_FINEST * wear) ** 2
        sample = Sample(
            design._replace(rounding=rounding), level, np.log([wear, data.time[read].max() or 1.0])
        )
        side = data.gauge.sign * data.side[rows] * (rows >= 0)
        if line.repeated and side.any():
            sample = sample._replace(side=side)
        if (repeats := repeats_of(line, data, read)) is not None:
            counts = np.asarray(repeats.number)[np.searchsorted(read, rows)]
            constant = -float(np.log1p(data.scatter_in_repeats()[0]).sum()) / 2
            sample = sample._replace(
                design=sample.design._replace(repeats=counts), repeats=repeats, constant=constant
            )
        return cls(data, lines, timeline, rows, sample, side * (not line.repeated))

    def first_guesses(self, screen: Screen, each_its_own: bool) -> list[Candidate]:
        """Every curve with and without burn-in, at the straight line's rough values, which is quick, or at its own."""
        kept = self.rows[(self.rows >= 0) & ~screen.aside]
        unit, time, place, levels = timeline_of(self.lines[0], self.data)
        timeline = Timeline(unit[kept], time[kept], place[kept], levels)
        level, found = self.sample.level[(self.rows >= 0) & ~screen.aside], []
        # A shift before the first reading shows only against the start.
        new = self.data.remarks.limited[kept[timeline.time == 0]]
        burn_ins = [(), ("burn_in",)][: 1 + bool(self.data.start is not None or 2 * new.sum() < len(new))]
        for line in self.lines:
            course, some = sampled(line, timeline, level)
            for k, bend in enumerate([(), *((name,) for name in STRAIGHT if name in line.names)]):
                if k == 0 or each_its_own:
                    theta = trends(freed(line, *bend), course, some, tuple(self.sample.scales))[0]
                if k == 0:
                    line.check_moving(theta, course, some)
                found += [Candidate("", freed(line, *bend, *shift), theta) for shift in burn_ins]
        return found

    def other_scatters(self, leader: Form) -> Iterator[list[Change]]:
        """Lists of alternatives to the usual form of the scatter, of which at most one each is taken."""
        if not isinstance(leader, Mixed):
            return
        if leader.stresses:
            yield [methodcaller("replaced", {"noise": noise}) for noise in ("constant", "proportional")]
        # On a straight line, or a power of time, a faster unit is one that wears more.
        if BENDS.keys() - leader.fixed.keys():
            yield [methodcaller("with_rate_variation")]

    def spared(self, screen: Screen) -> Screen:
        """`screen`, less the censored specimens, which are not expected to be where they stand."""
        return screen._replace(aside=screen.aside & (self.hidden == 0))

    def filled(self, screen: Screen, near: Linearised) -> Sample:
        """The sample to fit: less what is set aside, and with a stand-in for each limit.

        That of a specimen is its expected value, which serves until the candidates are fitted by their likelihood.
        """
        from scipy.special import erfcx

        sample = screen.applied_to(self.sample)
        if not self.hidden.any():
            return stood_in(near.model, near.theta, sample, near.sample)
        sign, mean = self.hidden, near.sample.level - near.columns[..., 0]
        sd = np.sqrt(near.variances.sum())
        beyond = sign * sd * np.sqrt(2 / np.pi) / erfcx(sign * (sample.level - mean) / sd / np.sqrt(2))
        return sample._replace(level=np.where(self.hidden != 0, mean + beyond, sample.level))
