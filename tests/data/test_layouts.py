"""Random tests in random layouts and files read back equal."""

import random
import warnings

import numpy as np
import pytest

import degjax as dj
from benchmarks import laboratories as labs

ANNOUNCED = (labs.wide_with_extras, labs.wide_with_statistics, labs.two_quantities, labs.one_for_each_oven)


def check(layout, kind, seed, stated=True):
    rng = random.Random(f"{layout.__name__} {seed}")
    test = labs.random_test(rng)
    written = layout(test, rng)
    files, options = labs.saved(written, kind, rng)
    if not stated:
        options = {name: each for name, each in options.items() if name in written.options or name == "sheet"}
        options = {name: each for name, each in options.items() if name != "layout" or not written.plain}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", dj.DegjaxWarning)
        data = dj.read(labs.opened(files), **options)
    if stated and layout not in ANNOUNCED:
        assert [str(each.message) for each in said] == []
    read = ~np.isnan(data.value)
    heat = (
        data.column(next(n for n in ("Temp", "Temperature") if data.has(n)))
        if written.has_stress
        else 0 * data.time
    )
    hours = data.time * (24 if data.time_unit == "days" else 1)
    found = sorted(zip(heat[read], hours[read].round(9), data.value[read], strict=True))
    assert found == sorted((level * written.has_stress, *rest) for level, *rest in test.rows())
    series = [tuple(data.value[read & (data.unit_index == at)]) for at in range(len(data.units))]
    assert sorted(series) == sorted(tuple(x for x in path.values if x is not None) for path in test.paths)


@pytest.mark.parametrize("layout", labs.LAYOUTS)
@pytest.mark.parametrize("stated", [True, False], ids=["named", "found"])
def test_text_files(layout, stated):
    for seed in range(12):
        check(layout, "text", seed, stated)


@pytest.mark.parametrize("layout", labs.LAYOUTS)
@pytest.mark.parametrize("kind", labs.WORKBOOKS)
def test_workbooks(layout, kind):
    check(layout, kind, kind)
