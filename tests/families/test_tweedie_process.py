"""The Tweedie process: Yan's LED fits, the processes it contains, its information and its refusals."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import degjax as dj
from tests.families.cells import log_chance
from tests.shared import public

KELVIN = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
EXACT, SADDLEPOINT = dj.Tweedie(KELVIN), dj.Tweedie(KELVIN, density="saddlepoint")
VALUES = {"drift": 2.0, "precision": 3.0, "drift:kelvin": 0.5}
TEST = dj.StepStress(levels=[323, 373, 383], units=5, interval=1, readings=[7, 4, 2])


def read(frame, **options):
    return dj.read(frame, time="month", value="intensity", **options)


@pytest.fixture(scope="module")
def leds():
    return read(dj.datasets.led_step_stress())


def rounded():
    frame = dj.datasets.led_step_stress()
    return frame.assign(intensity=(frame.intensity / 2).round() * 2)


@pytest.mark.parametrize(
    ("model", "params", "log_likelihood"),
    [
        (SADDLEPOINT, [2.25605, 4.02375, 2.18069, 0.52675], -117.2488),
        (SADDLEPOINT.fix({"power": 2}), [2.24949, 3.35537, 2, 0.53148], -117.3303),
        (EXACT, [2.26635, 5.53983, 2.48372, 0.51924], -118.4420),
        (EXACT.fix({"power": 3}), [2.28209, 8.60964, 3, 0.50746], -118.9262),
        (EXACT.fix({"power": 2}), [3.51330 * 0.640277, 3.51330, 2, 0.53148], -118.9029),
        (EXACT.fix({"power": 0}), [2.14206, 1.76144**-2, 0, 0.60386], -129.0297),
    ],
)
def test_reference_fits(leds, model, params, log_likelihood):
    fit = dj.fit(model, leds, check=False)
    assert list(fit.params.values()) == pytest.approx(params, rel=2e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=5e-5)
    assert model.normalised == (model.density == "exact")


@pytest.mark.parametrize(("power", "life"), [(0, 18.5247), (3, 18.9683)])
def test_reference_lifetimes(leds, power, life):
    fit = dj.fit(EXACT.fix({"power": power}), leds, check=False)
    assert fit.lifetime(50).quantile(0.1).value == pytest.approx(life, abs=5e-5)


def test_life_under_jumps_matches_the_poisson_mixture():
    time = EXACT.assume(VALUES | {"power": 1.5}).lifetime(1.0).quantile(0.1).value
    counts = np.arange(1, 200)
    chances = stats.poisson.pmf(counts, 2 * 3 * np.sqrt(2) * time)
    assert chances @ special.gammaincc(counts, 6 / np.sqrt(2)) == pytest.approx(0.1, rel=1e-8)


@pytest.mark.parametrize(("reading", "time"), [(1e-9, 3e7), (1e9, 1e-3)])
def test_the_fit_is_the_same_in_any_units(reading, time):
    frame = dj.datasets.led_step_stress()
    data = read(frame.assign(intensity=frame.intensity * reading, month=frame.month * time))
    params = dj.fit(EXACT, data, check=False).params
    assert params["power"] == pytest.approx(2.48372, rel=1e-5)
    assert params["drift"] * time / reading == pytest.approx(2.26635, rel=1e-5)


@pytest.mark.parametrize(("power", "precision"), [(1.3, 0.5), (1.7, 0.6), (2.0, 1.0), (4.0, 9.0)])
def test_simulated_data_give_back_their_parameters(power, precision):
    truth = VALUES | {"power": power, "precision": precision}
    data = EXACT.assume(truth).simulate(TEST, seed=1)
    fit = dj.fit(EXACT, data, check=False)
    assert (data.sizes(data.gauge) == 0).any() == (power < 2)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.std_errors[name]


def test_rounded_readings_have_their_probability_under_the_exact_law():
    frame = pd.DataFrame({"unit": 1, "time": range(5), "value": [0, 2, 2, 3, 3]})
    params, law = {"drift": 1.5, "precision": 2, "power": 3}, stats.invgauss(1.5 / 2, scale=2)
    found = dj.Tweedie(density="saddlepoint").log_likelihood(params, dj.read(frame, resolution=1))
    assert found == pytest.approx(log_chance([law] * 4, frame["value"], 1), abs=0.02)


def test_unit_variation_at_power_three_matches_the_inverse_gaussian_fit():
    params = {"drift": 0.0020340, "precision": 7.18448e-5, "power": 3, "unit_cv": 0.18569}
    found = dj.Tweedie(unit_variation=True).log_likelihood(params, dj.read(public("gaas_laser.csv")))
    assert found == pytest.approx(94.7841, abs=1e-4)


def test_power_zero_lets_paths_fall():
    frame = pd.DataFrame({"unit": 1, "time": range(5), "value": [0, 2, 1.5, 4, 4]})
    found = dj.Tweedie().log_likelihood({"drift": 1, "precision": 0.25, "power": 0}, dj.read(frame))
    assert found == pytest.approx(stats.norm.logpdf(np.diff(frame.value), 1, 2).sum())


def _scores_and_information(local, sizes):
    def named(local):
        return dict(zip(EXACT.parameters, local, strict=False))

    scores = jax.jacfwd(lambda local: EXACT.log_density(sizes, local[3], named(local)))(local)
    return scores, EXACT.increment_information(local[3], named(local))


@pytest.mark.parametrize(("precision", "power"), [(0.7, 1.2), (0.5, 1.7), (30, 2.0), (0.4, 2.5), (20, 5.0)])
def test_information_is_the_covariance_of_simulated_scores(precision, power):
    local, count = np.array([1.8, precision, power, 0.7]), 20000
    p = dict(zip(EXACT.parameters, local, strict=False))
    sizes = EXACT.sample(np.random.default_rng(0), np.full(count, local[3]), p)
    with jax.enable_x64(True):
        scores, information = map(np.asarray, jax.jit(_scores_and_information)(local, sizes))
    products = scores[:, :, None] * scores[:, None]
    assert (np.abs(products.mean(0) - information) < 4.5 * products.std(0) / np.sqrt(count)).all()


def determinant(source, levels, readings):
    test = dj.StepStress(levels=levels, units=5, interval=1, readings=readings, min_readings=0)
    return np.linalg.det(dj.evaluate(source, test, dj.DOptimal()).information)


@pytest.mark.filterwarnings("ignore::degjax.errors.PlanWarning")
def test_the_saddlepoint_information_gives_the_printed_determinants():
    model = SADDLEPOINT.fix({"power": 2.18069})
    source = model.assume({"drift": 2.25606, "precision": 4.023736, "drift:kelvin": 0.52675})
    found = [determinant(source, [323, 373, 383], r) for r in ([7, 4, 2], [7, 0, 6], [9, 0, 4], [10, 0, 3])]
    assert found == pytest.approx([1546.279, 1863.882, 1597.613, 1331.344], abs=1e-3)


@pytest.mark.filterwarnings("ignore::degjax.errors.PlanWarning")
def test_the_extreme_levels_are_not_the_best_at_power_zero():
    model = dj.Tweedie(dj.Exponential("s", use=0, high=1), density="saddlepoint")
    source = model.assume({"drift": 2, "precision": 50, "power": 0, "drift:s": 4})
    assert source.model.fixed == {"power": 0}
    gain = determinant(source, [0.75, 1], [6, 6]) / determinant(source, [0.1, 1], [6, 6])
    assert gain == pytest.approx((0.25 / 0.9) ** 2 * np.exp(8 * 0.65))


def test_fixing_the_power_again_changes_the_law():
    normal = EXACT.fix({"power": 0})
    assert normal.fix({"power": 2}) == EXACT.fix({"power": 2})
    assert pickle.loads(pickle.dumps(normal)) == normal
    assert EXACT.fix({"power": 1.5}).structure == EXACT.structure != normal.structure


@pytest.mark.parametrize(
    ("model", "power", "words"),
    [
        (EXACT, 0.5, "between 0 and 1"),
        (SADDLEPOINT, 0.5, "between 0 and 1"),
        (EXACT, 1, "between 1.01 and 50"),
        (EXACT, -1, "saddlepoint"),
        (EXACT, 60, "between 1.01 and 50"),
    ],
)
def test_powers_without_a_density_are_refused(leds, model, power, words):
    params = VALUES | {"power": power}
    for use in (model.fix, model.assume, lambda params: model.log_likelihood(params, leds)):
        with pytest.raises(dj.ModelError, match=words):
            use(params)


def test_the_saddlepoint_formula_alone_gives_no_exact_result():
    source = SADDLEPOINT.assume(VALUES | {"power": 1})
    with pytest.raises(dj.ModelError, match="birnbaum-saunders"):
        source.lifetime(50)
    with pytest.raises(dj.ModelError, match="Simulation needs"):
        source.simulate(TEST, seed=0)
    with pytest.raises(dj.ModelError, match="resolution"):
        dj.fit(source.model, read(rounded(), resolution=2))
    assert source.lifetime(50, method="birnbaum-saunders").quantile(0.5).value == pytest.approx(25)


@pytest.mark.parametrize("model", [SADDLEPOINT, EXACT.fix({"power": 2})])
def test_zero_increments_need_a_mass_at_zero_or_a_resolution(model):
    with pytest.raises(dj.DataError, match=r"Unit 1 does not change.*resolution="):
        dj.fit(model, read(rounded()))


def test_rounded_readings_are_flagged_and_a_power_at_the_edge_is_refused():
    with (
        pytest.warns(dj.ModelWarning, match="look rounded"),
        pytest.raises(dj.FitError, match=r"ran to 1\.01"),
    ):
        dj.fit(EXACT, read(rounded()))


def test_bad_options_are_refused():
    with pytest.raises(dj.ModelError, match="Did you mean 'saddlepoint'"):
        dj.Tweedie(density="saddle-point")
    with pytest.raises(dj.ModelError, match="'power' is not one"):
        dj.Tweedie(KELVIN, accelerate="power")
