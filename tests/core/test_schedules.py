import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import degjax as dj


def test_a_constant_stress_test_has_a_schedule_for_each_level():
    schedules = dj.ConstantStress([(300, 5), (350, 20)], [3, 8], 6, 18).schedules(("kelvin", "volts"))
    assert [
        (each.units, each.stress.tolist(), each.readings.tolist(), each.interval) for each in schedules
    ] == [
        (3, [[300, 5]], [18], 6),
        (8, [[350, 20]], [18], 6),
    ]


def test_one_count_serves_every_level_or_step():
    assert dj.ConstantStress([10, 20, 40], units=4).units == (4, 4, 4)
    assert dj.StepStress([25, 65], readings=7).readings == (7, 7)


def test_a_life_test_has_steps_between_its_changes():
    (each,) = dj.StepLifeTest([1100, 1200, 1400], units=30, end=700, changes=[200, 450]).schedules(
        ("celsius",)
    )
    assert (each.readings * each.interval).tolist() == [200, 250, 250]


def test_a_model_without_stress_needs_no_levels():
    (each,) = dj.ConstantStress(units=5, interval=2, readings=3).schedules(())
    assert (each.units, each.stress.shape) == (5, (1, 0))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(-1e3, 1e3), st.integers(1, 99)), min_size=1, max_size=4))
def test_arrays_lists_and_the_printed_form_give_equal_tests(steps):
    levels, readings = zip(*steps, strict=True)
    test = dj.StepStress(list(levels), 3, 0.5, list(readings), lowest={"load": 1})
    same = dj.StepStress(
        np.array(levels), np.int64(3), np.float64(0.5), np.array(readings), lowest={"load": 1}
    )
    assert test == same == eval(repr(test), {"StepStress": dj.StepStress})
    assert hash(test) == hash(same)


def test_a_test_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        dj.ConstantStress(2).units = 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dj.ConstantStress([10, 40], units=[1, 2, 3]), "3 counts"),
        (lambda: dj.ConstantStress([10, 40], units=[0, 0]), "zero at every level"),
        (lambda: dj.ConstantStress(2, units=2.5), "whole number"),
        (lambda: dj.ConstantStress(2, interval=float("nan")), "finite"),
        (lambda: dj.ConstantStress(2, readings=[3, 4]), "StepStress"),
        (lambda: dj.ConstantStress(2, middle_share=0.2), "three levels"),
        (lambda: dj.ConstantStress(3, middle_share=20), "fraction"),
        (lambda: dj.ConstantStress(2, lowest=30), "dict"),
        (lambda: dj.ConstantStress([(1, 2), 3]), "one value for each stress"),
        (lambda: dj.StepStress(2, units=[3, 4]), "ConstantStress"),
        (lambda: dj.StepStress(2, readings=[3, 4], total_readings=8), "add up to 7"),
        (lambda: dj.StepLifeTest([1, 2], end=10, changes=[10]), "before `end`"),
        (lambda: dj.StepLifeTest([1, 2], changes=[3, 4]), "need 1 time"),
        (lambda: dj.ConstantStress([10, 40], [3, None], 1, 2).schedules(("mA",)), "leaves `units` open"),
        (lambda: dj.ConstantStress(2, 3, 1, 2).schedules(("mA",)), "leaves `levels` open"),
        (
            lambda: dj.ConstantStress([10, 40], 3, 1, 2).schedules(("mA", "volts")),
            "one value for each stress",
        ),
    ],
)
def test_bad_fields_are_named(make, message):
    with pytest.raises(dj.PlanError, match=message):
        make()
