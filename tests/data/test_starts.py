import numpy as np
import pandas as pd
import pytest

import degjax as dj


def table(start, change, power=1.0, spread=0.0, noise=0.0, first=0, units=12):
    """Units that change by up to `change`, as time to a `power`; those at the mildest stress by a fifth of it."""
    rng, time = np.random.default_rng(0), np.arange(first, 13.0)
    wear = np.resize([0.2, 0.5, 1], units)[:, None] * change * (time / 12) ** power
    value = rng.normal(start, spread, (units, 1)) + rng.normal(wear, noise)
    return pd.DataFrame(
        {"unit": np.arange(units).repeat(len(time)), "time": np.tile(time, units), "value": value.ravel()}
    )


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("real", "change", "stated"),
    [
        (1200, -400, 100),
        (1200, 300, 100),
        (1200, 900, 100),
        (100, -30, 1200),
        (1, -0.3, 100),
        (1200, -400, 0),
    ],
)
def test_a_start_on_another_scale_is_refused(real, change, stated, first):
    frame = table(real, change, spread=0.02 * real, noise=0.002 * real, first=first)
    for source in (frame, dj.read(frame)):
        with pytest.raises(dj.DataError, match=f'start is {stated}, .* threshold="70%"'):
            dj.read(source, start=stated)


@pytest.mark.parametrize(
    ("start", "options"),
    [
        (100, {"change": -30, "noise": 2}),
        (0, {"change": 5, "noise": 0.5}),
        (0, {"change": 5, "power": 0.1, "first": 1}),
        (1, {"change": 30, "power": 0.3, "first": 1}),
        (100, {"change": -95, "power": 0.15, "first": 1}),
        (1, {"change": 9, "first": 11, "units": 1}),
    ],
)
def test_noise_and_fast_early_wear_do_not_refute_a_start(start, options):
    assert dj.read(table(start, **options), start=start).start == start


def test_rows_at_time_zero_that_a_start_overrides_are_pointed_out():
    with pytest.warns(dj.DegjaxWarning, match="differ from it by about .* own first reading"):
        dj.read(table(100, -30, spread=5, noise=0.2), start=100)
