"""What the readings showed, and was allowed for, in plain sentences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from degjax.analysis import words
from degjax.analysis.candidate import Candidate
from degjax.analysis.contest import Contest, form_of
from degjax.analysis.forms import Table
from degjax.core.contract import AbstractModel
from degjax.data.readings import Data
from degjax.families.remarks import in_words, of_failures, of_limits

#: A source of scatter is named if chance would give as much in at most this share of tests.
_NAMED = 0.01
_SHAPES = {
    "linear": "grows in a straight line",
    "power": "grows as a power of time",
    "saturating": "levels off",
    "accelerating": "speeds up",
    "logarithmic": "slows down, as the logarithm of time does",
    "paris": "speeds up, and would run away",
    "log-logistic": "follows an S-shaped (log-logistic) curve",
}


def curve_name(candidate: Candidate) -> str:
    return candidate.name.partition(",")[0]


def named(candidate: Candidate) -> Candidate:
    """With a name such as "saturating, burn-in"."""
    model = form_of(candidate)
    plain, free = model.plainest(candidate.estimate)[0], model.free_bends
    # One that could not be fitted has no sign to its bend.
    curve = " or ".join(free) if np.isnan(candidate.criterion) and free else plain.mean_curve.name
    parts = [curve, *["burn-in"] * plain.burn_in, *(f"bent law in {column}" for column in plain.quadratic)]
    return replace(candidate, name=", ".join(parts))


def unclear_spreads(candidate: Candidate, chance: float) -> set[str]:
    """The variances that are no larger than they would be, with this `chance`, if they were truly 0."""
    from scipy.special import chdtri

    known, model = candidate.uncertainty, form_of(candidate)
    assert known is not None
    seen, variance = known.seen, candidate.estimate[known.places] ** 2
    clear = (seen - variance) * chdtri(known.freedom, chance) < seen * known.freedom
    return (
        set(model.names)
        - set(model.mean_names)
        - {model.names[k] for k in known.places[clear & (variance > 0)]}
    )


def of_curves(candidates: Sequence[Candidate], scale: str) -> list[str]:
    weighted = [each for each in candidates if each.weight > 0]
    shares = (
        pd.Series([each.weight for each in weighted]).groupby([curve_name(each) for each in weighted]).sum()
    )
    (first, share), *others = shares.sort_values(ascending=False).items()
    if share > 0.95:
        found = [f"Wear{scale} {_SHAPES[first]}. No other curve fits nearly as well."]
    else:
        found = [
            f"Most likely wear{scale} {_SHAPES[first]} ({100 * share:.0f} % of the weight). The readings do not "
            f"rule out other curves ({', '.join(name for name, _ in others)}), so the interval covers those too."
        ]
    shifted = [
        each for each in weighted if "burn_in" in each.model.names and "burn_in" not in each.model.fixed
    ]
    if sum(each.weight for each in shifted) > 0.9:
        size = float(shifted[0].model.get(shifted[0].estimate, "burn_in"))
        found.append(
            f"There is a burn-in: by the first reading units shift by {words.rounded(abs(size))}{scale} "
            f"{'toward' if size > 0 else 'away from'} failure, at every stress alike. It is taken to happen in use too."
        )
    return found


def of_scatter(leader: Candidate, scale: str) -> list[str]:
    unclear = unclear_spreads(leader, _NAMED)
    return [
        text
        for name, text in form_of(leader).scatter_in_words(leader.estimate, scale).items()
        if name not in unclear
    ]


def of_remarks(data: Data, model: AbstractModel) -> list[str]:
    """What was made of limits, failed units and repeats."""
    found = [*of_failures(model, data), *of_limits(model, data)]
    if model.uses_limits and (count := int(data.remarks.limited[model.observed_rows(data)].sum())):
        found.append(
            f"{count:,} reading(s) are only a limit. Each counts as a value somewhere beyond its limit, and the "
            "interval allows for not knowing where."
        )
    if noise := data.repeatability:
        used = model.uses_repeats and noise.sd > 0
        found.append(
            f"The {noise.described(data.gauge.transform)}. "
            + (
                "That tells the gauge's noise in one reading, and a mean of more repeats counts for more."
                if used
                else "Each mean counts as one reading."
            )
        )
    return found


def set_aside(table: Table, contest: Contest) -> pd.DataFrame:
    data, rows = table.data, table.rows[contest.screen.aside]
    expected = contest.screen.expected[contest.screen.aside] + table.lines[0].origin_on(data.gauge)
    return pd.DataFrame(
        {
            "unit": data.units[data.unit_index[rows]],
            "time": data.time[rows],
            "reading": data.value[rows],
            "expected": data.gauge.reading(expected),
        }
    )


def of_errors(table: Table, contest: Contest) -> list[str]:
    pairs = zip(table.rows[contest.screen.aside], set_aside(table, contest)["expected"], strict=True)
    digits = int(
        np.clip(
            np.log10(np.nanmedian(np.abs(table.data.value)) + 1e-300) - table.sample.scales[0] / np.log(10),
            0,
            6,
        )
    )
    return [
        f"The reading of {words.reading(table.data, row)} was set aside as a gross error: it is "
        f"{in_words(table.data, row)}, where about {words.rounded(expected, digits + 3)} was expected."
        for row, expected in pairs
    ]
