"""What a process assumes, and where a plan for it may mislead, in words."""

from collections.abc import Sequence

import numpy as np

from degjax.core.schedules.schedule import Schedule
from degjax.data.gauge import Gauge
from degjax.families.process.information import probability_below
from degjax.families.process.law import IncrementLaw
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64

_VANISHING = 1e-4


def assumptions(law: IncrementLaw, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
    way = "never recovers" if law.monotone else "may also recover for a while"
    units = "All units wear at the same underlying rate, and differ only by chance."
    if law.unit_variation:
        units = f"Each unit has its own rate; the rates vary by {100 * law.get(theta, 'unit_cv'):.3g} % (lognormal)."
    readings = "Readings have no measurement error."
    if law.measurement_error:
        readings = f"Each reading has an error with standard deviation {law.get(theta, 'error_sd'):.3g}."
    if gauge.resolution:
        rounded = f"rounded to a step of {gauge.resolution:g}"
        readings = (
            f"{readings} It is then {rounded}."
            if law.measurement_error
            else f"Readings are {rounded}, and have no other error."
        )
    steps = f"Wear in {signal} builds up in independent steps ({type(law).__name__} process), and {way}."
    found = [steps, law.mean_curve.assumption(law.curve_values(theta)), units, readings]
    if law.burn_in:
        found.append(
            f"A burn-in adds {law.get(theta, 'burn_in'):.3g} to the wear before the first reading. It happens at "
            "every stress, use included, and counts toward failure."
        )
    return found


@float64
def plan_cautions(
    law: IncrementLaw,
    theta: HostTheta,
    schedules: Sequence[Schedule],
    distance: float | None,
) -> list[str]:
    if not law.monotone or schedules[0].resolution is not None:
        return []
    run = [each for each in schedules if each.units]
    standardised = [
        Schedule(
            1.0,
            law.standardise(each.stress, None),
            np.asarray(each.readings, float),
            np.asarray(each.interval, float),
        )
        for each in run
    ]
    scale = "way to the threshold"
    if distance is None:
        distance = max(float(law.mean_path(theta, each)[-1]) for each in standardised)
        scale = "largest rise in the test"
    chances = [
        (each.readings > 0) * np.asarray(probability_below(law.structure, theta, each, _VANISHING * distance))
        for each in standardised
    ]
    chance, levels = np.concatenate(chances), np.concatenate([each.stress for each in run])
    if not chance.max() > 0.2:
        return []
    where = " and ".join(
        f"{column} = {each:.5g}" for column, each in zip(law.columns, levels[chance.argmax()], strict=True)
    )
    return [
        f"{f'At {where}' if where else 'In this test'}, {100 * chance.max():.0f} % of increments are smaller than "
        f"1/{1 / _VANISHING:,.0f} of the {scale}. The standard error assumes a gauge that measures them exactly, and "
        "may be many times too small. Give the gauge's smallest step as `resolution=` in the test."
    ]
