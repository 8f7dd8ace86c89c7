"""The life in one sentence: its numbers, its digits and its verdict."""

import decimal
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import degjax as dj
from benchmarks import demo_data
from benchmarks.messy import true_life
from degjax.life.answer import LifeAnswer
from degjax.life.words import measured, rounded
from tests.helpers import KELVIN, leds


@pytest.fixture(scope="module")
def fit():
    return dj.fit(dj.Gamma(KELVIN), leds(), check=False)


def quoted(value, lower, upper, required=None, concerns=()):
    estimate = dj.Estimate(value, (upper - lower) / 3.3, lower, upper, 0.9, "wald", unit="hours")
    return LifeAnswer(0.1, 0.95, required, concerns, estimate, "at 35 °C", (), "", False)


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"([\d,.]+(?:e[-+]\d+)?) h\b", text)]


def test_the_bounds_are_one_sided(fit):
    # The 10 % life and its standard error, from an independent computation.
    value, spread = 18.0913, stats.norm.ppf(0.95) * 2.9024 / 18.0913
    answer = fit.lifetime(50).answer()
    assert [answer.lower, answer.value, answer.upper] == pytest.approx(
        value * np.exp([-spread, 0, spread]), 1e-4
    )
    assert answer.lower == pytest.approx(fit.lifetime(50).quantile(0.1, side="lower").lower)
    assert answer.sentence == "B10 life at 298 K: 18 months; at least 13 months with 95 % confidence."
    assert repr(fit.lifetime(50)).startswith(answer.sentence)
    assert answer.verdict is None and "one model" in answer.meaning
    assert answer.concerns == (fit.checks(replicates=9).loc["stress law", "verdict"],)


@pytest.mark.parametrize(
    ("required", "verdict"), [(13.8, "met"), (14, "not shown"), (23.5, "not shown"), (23.6, "not met")]
)
def test_the_verdict(fit, required, verdict):
    answer = fit.lifetime(50).answer(required=required)
    assert answer.verdict == verdict and f"{required} months is {verdict}" in repr(answer)


def test_assumed_values_show_nothing(fit):
    answer = fit.with_params({}).lifetime(50).answer(required=1)
    assert answer.verdict == "not shown" and "confidence" not in repr(answer)


def test_light_has_its_own_word(fit):
    assert "falls to 70 % of its start (L70)." in fit.lifetime("70%").answer().meaning
    table = dj.datasets.led_step_stress().rename(columns={"intensity": "strength"})
    other = dj.fit(dj.Gamma(KELVIN), dj.read(table, time="month", value="strength"), check=False)
    assert "L70" not in other.lifetime("70%").answer().meaning


def test_a_model_that_the_data_contradict_qualifies_the_verdict():
    table = dj.datasets.led_step_stress()
    table["intensity"] = 100 - (100 - table["intensity"]) * table["unit"] ** 2 / 25
    fit = dj.fit(dj.Gamma(KELVIN), dj.read(table, time="month", value="intensity"), check=False)
    answer = fit.lifetime(50).answer(required=1)
    assert answer.verdict == "met" and any("unit_variation" in text for text in answer.concerns)
    assert "only if the concerns" in answer.judgement


@pytest.mark.parametrize(
    ("options", "message"),
    [({"p": 10}, "between 0 and 1"), ({"required": -1}, "above zero"), ({"level": 0.4}, "above 0.5")],
)
def test_bad_questions(fit, options, message):
    with pytest.raises(dj.ModelError, match=message):
        fit.lifetime(50).answer(**options)
    with pytest.raises(dj.ModelError, match="new unit"):
        fit.remaining_life([(9, 80)], 50).answer()


def test_the_sentence():
    answer = quoted(61_234.5, 47_890.1, 80_000)
    assert answer.sentence == "B10 life at 35 °C: 61,000 h; at least 47,000 h with 95 % confidence."
    assert "at least 47,800 h" in replace(answer, required=47_500).sentence
    assert "61,230 h; at least 61,130 h" in quoted(61_234.5, 61_134.5, 61_334.5).sentence
    assert "infinite; at least 47,000 h" in quoted(np.inf, 47_890.1, np.inf).sentence


@given(st.floats(-3, 9), st.floats(1e-4, 3), st.floats(-1.5, 1.5))
def test_rounding_never_flatters_or_contradicts_the_verdict(size, width, place):
    value = 10**size
    required = float(f"{value * np.exp(place * width):.5g}")
    answer = quoted(value, value * np.exp(-width), value * np.exp(width), required)
    shown, bound = numbers(answer.sentence)
    assert shown == pytest.approx(value, rel=0.05) and 0.9 * answer.lower < bound <= answer.lower * (
        1 + 1e-11
    )
    assert (bound >= required) == (answer.verdict == "met")
    if answer.verdict == "not met":
        assert answer.upper * (1 - 1e-11) <= numbers(answer.judgement)[1] < required


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (18.9683, 3.5, "19.0"),
        (1204.37, 3.1, "1,204"),
        (61_234.5, 9000, "61,200"),
        (3.3608e-6, 1e-6, "3.36e-06"),
        (0.999876, 0.01, "0.99988"),
        (1 - 1e-12, 1e-12, "over 0.9999999"),
        (-0.25, 0.1, "-0.250"),
        (48_757.3, 0, "48,757"),
        (np.inf, np.nan, "infinite"),
    ],
)
def test_digits_follow_the_uncertainty(value, spread, text):
    assert measured(value, spread) == text


def test_noise_in_the_last_bit_does_not_lower_a_bound():
    assert rounded(np.nextafter(47_000, 0), 2, decimal.ROUND_FLOOR) == "47,000"


def test_the_bundled_simulation_is_the_one_described():
    pd.testing.assert_frame_equal(dj.datasets.simulated_leds(), demo_data.leds(), check_dtype=False)
    assert true_life(demo_data.LAB) == pytest.approx(63_500, rel=0.002)  # as the tutorial says
