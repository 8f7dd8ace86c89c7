"""How many units come back within a period."""

import sys
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from degjax.analysis.average import middle
from degjax.core.support import PROBABILITY
from degjax.errors import ModelError, Option
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.bayes.predictive import Predictive
from degjax.life.display import Printed
from degjax.life.estimate import Estimate, IntervalOptions, two_sided
from degjax.life.lifetime import Lifetime
from degjax.life.quantity import Linked
from degjax.life.source import ParameterSource
from degjax.life.time_unit import with_unit
from degjax.maintenance import counts, questions
from degjax.maintenance.plausible import Draw, from_draws, typical
from degjax.maintenance.policy import figure, percent, with_interval
from degjax.maintenance.table import Points, not_computed
from degjax.numerics import caps
from degjax.numerics.arrays import HostThetas
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import positive, share, whole_number

_PER_UNIT = "returns for each unit"
_GROUP = 256  # units of a fleet that are asked at once
_SCORES = np.linspace(-4, 4, 161)


@dataclass(frozen=True, eq=False, repr=False)
class WarrantyReturns(Printed):
    """How many units will come back. Made by `degjax.warranty_returns`.

    The interval of `expected` shows how well the parameters are known. `lower` and `upper` bound the count that
    will be seen, with both that doubt and the count's own scatter in them.

    Attributes:
        expected, per_unit: The expected number of returns, in all and for one unit, each as an `Estimate`.
        units: How many units can come back.
        already_failed: How many units of a fleet had failed by their last reading. They are not counted.
        notes: Whatever else should be known.
    """

    expected: Estimate
    per_unit: Estimate
    #: How many units can come back, and how many of a fleet have failed already and are not counted.
    units: int
    already_failed: int
    period: float
    renewal: bool
    subject: tuple[str, ...]
    notes: tuple[str, ...]
    _total: counts.Total = field(repr=False)
    time_unit: str | None = None

    def quantile(self, p: float) -> int:
        """The count that is not exceeded with chance `p`: the spares that suffice with that chance."""
        return self._total.quantile(share("p", p))

    def chance_above(self, count: int) -> float:
        """The chance of more returns than `count`."""
        return 1 - self._total.at_most(min(whole_number("count", count, 0, ModelError), sys.maxsize))

    @property
    def lower(self) -> int:
        """The lower end of the range of the count that will be seen."""
        return self.quantile((1 - self.expected.level) / 2)

    @property
    def upper(self) -> int:
        """The upper end of that range."""
        return self.quantile((1 + self.expected.level) / 2)

    def heading(self) -> list[str]:
        kind = "Replacements that fail count too." if self.renewal else "Each unit counts at most once."
        each = f"{float(self.per_unit):.3g} for each" if self.renewal else percent(float(self.per_unit))
        doubt = "" if self.expected.interval == "none" else " and the doubt about the parameters"
        failed = f"{self.already_failed} unit(s) had failed by their last reading, and are not counted."
        lines = [
            f"Expect {with_interval(self.expected)} returns from {self.units:,} unit{'s' * (self.units != 1)} "
            f"within {with_unit(figure(self.period), self.time_unit)}, or {each}. {kind}",
            f"Allowing for chance{doubt}, the count will be from {self.lower:,} to {self.upper:,} with "
            f"{100 * self.expected.level:g} % probability.",
            *self.subject,
            *(f"Note: {text}" for text in (*[failed] * (self.already_failed > 0), *self.notes)),
        ]
        return list(dict.fromkeys(lines))

    def summary(self) -> pd.DataFrame:
        """The expected returns and the count that will be seen as a table, with their ranges."""
        count = {"value": self.quantile(0.5), "lower": self.lower, "upper": self.upper}
        rows = [
            self.expected.summary(),
            self.per_unit.summary(),
            pd.DataFrame(count, ["returns that will be seen"]),
        ]
        return pd.concat(rows)[list(count)]


class _Count(NamedTuple):
    """The returns expected of one unit, and the chances of each count in some `cases`, which have `weights`."""

    per_unit: Estimate
    cases: counts.Chances
    weights: Points


def _of_one_chance(life: Lifetime, window: float, level: float, how: IntervalOptions) -> _Count:
    """For new units that count once. All follows from the chance of failure, which has the source's own interval."""

    def answers(own: Lifetime, thetas: HostThetas, gradient: bool) -> list[Linked]:
        odds, slopes = questions.log_odds(own, thetas, np.full(len(thetas), window), gradient)
        slopes = np.where(np.abs(odds)[:, None] > 690, 0.0, slopes)
        return list(zip(np.clip(odds, -700, 700)[:, None], slopes[:, None], strict=True))

    quantity = questions.quantity_of(life, _PER_UNIT, PROBABILITY, answers)
    found = life.source.estimated(quantity, level, how)
    if found.interval == "none":
        return _Count(found, np.array([[[1 - found.value, found.value]]]), np.ones(1))
    # Its distribution runs through the ends of a few intervals, and on the logit scale straight beyond them.
    own = float(ndtri((1 + level) / 2))
    scores = np.array(sorted({own, *(z for z in (1.0, 2.5) if abs(z - own) > 0.2)}))
    ends = [found if z == own else life.source.estimated(quantity, 2 * ndtr(z) - 1, how) for z in scores]
    chances = np.array([*(each.lower for each in ends[::-1]), found.value, *(each.upper for each in ends)])
    odds, knots = np.maximum.accumulate(np.clip(logit(chances), -700, 40)), np.r_[-scores[::-1], 0, scores]
    slopes = np.diff(odds) / np.diff(knots)
    beyond = slopes[0] * np.minimum(_SCORES - knots[0], 0) + slopes[-1] * np.maximum(_SCORES - knots[-1], 0)
    cases = expit((np.interp(_SCORES, knots, odds) + beyond)[:, None, None] * [-1, 1])
    return _Count(found, cases, np.exp(-(_SCORES**2) / 2))


def _chances(life: Lifetime, new: Lifetime | None, windows: Points, thetas: HostThetas) -> counts.Chances:
    """For each theta and each unit, the chances of each count within its window. `new` replaces what fails."""
    units = np.arange(len(windows))
    if new is None:
        parts = []
        for rows in np.split(units, units[_GROUP::_GROUP]):
            row, unit = np.divmod(np.arange(len(thetas) * len(rows)), len(rows))
            some = questions.some_units(life, rows)
            parts.append(questions.log_odds(some, thetas[row], windows[rows][unit], False, unit)[0])
        odds = np.concatenate([each.reshape(len(thetas), -1) for each in parts], axis=1)
        if np.isnan(odds).any():
            raise not_computed()
        return expit(odds[..., None] * [-1, 1])
    fresh, found = questions.tables_of(new, thetas, False, windows.max()), []
    for k, window in enumerate(windows):
        own = questions.some_units(life, units[[k]])
        first = fresh if life.units is None else questions.tables_of(own, thetas, False, window)
        found.append(
            counts.stacked([counts.chances(window, *pair) for pair in zip(first, fresh, strict=True)])
        )
    return counts.stacked(found).swapaxes(0, 1)


def _of_draws(
    life: Lifetime, new: Lifetime | None, windows: Points, level: float, how: IntervalOptions
) -> _Count:
    """A sum over renewals, or over a fleet, rises in steps as life shortens, so its slope is no guide to its error."""
    if how.interval is not None or how.replicates is not None:
        raise ModelError(
            "With renewal, or for units in service, the interval comes from draws of the parameters. Leave interval= "
            "and replicates= out; draws= sets their number."
        )
    source = cast(ParameterSource, life.source)
    groups = questions.drawn(new or life, how)
    caps.EVALUATIONS.check("draws × units", sum(map(len, groups)) * len(windows), ModelError)

    def cases_of(draws: list[Draw]) -> counts.Chances:
        thetas = np.array([each.values.theta for each in draws])
        return _chances(
            questions.under_draw(life, draws[0]),
            None if new is None else questions.under_draw(new, draws[0]),
            windows,
            thetas,
        )

    def means(cases: counts.Chances) -> Points:
        return (cases @ np.arange(cases.shape[-1])).mean(1)

    drawn = [case for draws in groups for case in cases_of(draws)]
    if drawn and isinstance(source, PosteriorDraws):
        own, weights = counts.stacked(drawn), [1.0] * len(drawn)
    else:
        weights = [weight for weight, _ in typical(source)]
        own = counts.stacked([cases_of([Draw(each, each)])[0] for _, each in typical(source)])
    value = float(middle(means(own), weights))
    if not drawn:
        return _Count(questions.exactly(value, _PER_UNIT, level), own, np.array(weights))
    cases = counts.stacked(drawn)
    found = replace(from_draws(_PER_UNIT, value, means(cases), level), notes=source.interval_notes)
    return _Count(found, cases, np.ones(len(cases)))


def _replacements(life: Lifetime, renewal: bool | Lifetime) -> Lifetime | None:
    """The life of the units that take the place of failed ones, if they count."""
    if isinstance(renewal, bool | np.bool_):
        if renewal and life.units is not None:
            raise ModelError(
                "A unit in service is replaced by a new one, whose life is another. Give that life, from the same "
                "source, as in renewal=fit.lifetime(threshold)."
            )
        return life if renewal else None
    if not isinstance(renewal, Lifetime) or isinstance(renewal, Predictive) or renewal.units is not None:
        raise ModelError(
            f"renewal must be True, False or a new unit's .lifetime, not a {type(renewal).__name__}"
            + " of units in service" * isinstance(renewal, Lifetime)
            + "."
        )
    if life.units is None:
        if renewal is not life:
            raise ModelError(
                "New units are replaced by others with the same life. Give " + Option("renewal", True) + "."
            )
    elif renewal.source is not life.source:
        raise ModelError(
            "The life given as renewal= is from another source than the units' own, so their uncertainties cannot "
            "be joined. Take both from one fit, posterior, analysis or set of assumed values."
        )
    return renewal


@guarded("The number of returns")
def warranty_returns(
    life: Lifetime,
    period: float,
    units: int | None = None,
    *,
    renewal: bool | Lifetime = False,
    covered_to: float | None = None,
    level: float = 0.95,
    interval: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    draws: int | None = None,
) -> WarrantyReturns:
    """How many units fail within `period`: the expected number with its interval, and the range of the count.

    Units fail independently of each other. Without renewal the expected number is the sum of their chances of
    failure. With it, it is the sum of their renewal functions.

    Args:
        life: From `.lifetime` for new units, or from `.remaining_life` for a fleet in service.
        period: The length of the warranty; for units in service, the time ahead from each one's last reading.
        units: How many new units there are, 1 by default. A fleet has its own number.
        renewal: Whether a failed unit is replaced by a new one, which is covered for the rest of the period. For
            units in service give the life of those new units, from the same source, in place of True.
        covered_to: The age at which a unit's warranty ends, if that may be within the period.
        level, interval, replicates, seed, draws: As in `.quantile` of a lifetime. With renewal, or for units in
            service, the interval comes from `draws` plausible values of the parameters, 256 by default.

    Returns:
        The `WarrantyReturns`.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> returns = dj.warranty_returns(fit.lifetime(threshold=50), period=18, units=1000)
        >>> print(f"expect {returns.expected.value:.0f} returns")
        expect 94 returns
    """
    return _returns(
        questions.checked_life(life, "warranty_returns"),
        float(positive("period", period)),
        units,
        _replacements(life, renewal),
        np.inf if covered_to is None else positive("covered_to", covered_to),
        two_sided(level, None),
        IntervalOptions(interval, replicates, seed, None, draws),
    )


def _returns(
    life: Lifetime,
    period: float,
    units: int | None,
    new: Lifetime | None,
    covered_to: float,
    level: float,
    how: IntervalOptions,
) -> WarrantyReturns:
    if isinstance(life, Predictive):
        raise ModelError(
            "All the units share the parameters, so their failures are not independent draws from the predictive "
            "life. Give the posterior's life itself: the range of the count then allows for the parameters."
        )
    if life.units is not None and units is not None:
        raise ModelError("Units in service are counted from their readings. Leave units= out.")
    copies = 1 if units is None else whole_number("units", units, 1, ModelError, caps.UNITS_SOLD)
    ages = np.zeros(1) if life.units is None else life.units["time"].to_numpy(float)
    failed, windows = np.atleast_1d(life.failed), np.minimum(period, covered_to - ages)
    counted, subject = np.flatnonzero(~failed & (windows > 0)), tuple(life.heading())
    past = int((~failed & (windows <= 0)).sum())
    notes = (f"{past} unit(s) are past covered_to={covered_to:g}, and are not counted.",) * (past > 0)
    count, life = copies * len(counted), questions.some_units(life, counted)
    for each in (life, new or life) if count else ():
        questions.check_known(each, windows[counted].max())
    if not count:
        found = _Count(questions.exactly(0.0, _PER_UNIT, level), np.ones((1, 1, 1)), np.ones(1))
    elif new is None and life.units is None:
        found = _of_one_chance(life, windows[0], level, how)
    else:
        found = _of_draws(life, new, windows[counted], level, how)
    per_unit, total = found.per_unit, counts.Total(found.cases, found.weights, copies)
    scaled = {each: count * getattr(per_unit, each) for each in ("value", "std_error", "lower", "upper")}
    expected = replace(per_unit, name="expected returns", **scaled)
    shown = float(min(period, covered_to))
    return WarrantyReturns(
        expected,
        per_unit,
        count,
        int(failed.sum()),
        shown,
        new is not None,
        subject,
        notes + per_unit.notes,
        total,
        life.time_unit,
    )
