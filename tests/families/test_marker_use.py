"""The failure-and-marker model through the public interface: fits, lifetimes, plans and errors."""

import jax
import numpy as np
import pytest
from scipy import stats

import degjax as dj
from degjax.data.failures import Failures
from degjax.numerics.precision import float64
from degjax.numerics.random import KeyedGenerator
from tests.families.test_marker import HEAT, TABLE_1
from tests.helpers import traces

MODEL = dj.MarkerWiener(HEAT, levels=[1200, 1400], changes=[400])
TRUTH = MODEL.assume(TABLE_1)
TEST = dj.StepLifeTest([1200, 1400], units=30, end=700, changes=[400])
CELLS = dj.read_failures(dj.datasets.reduction_cells(), time="days", marker="distortion")
MARKER = {"marker_drift": 1, "marker_sigma": 1, "correlation": 0, "marker_drift:celsius": 1}


@pytest.fixture(scope="module")
def cells():
    return dj.fit(MODEL, CELLS)


def with_marker(marker):
    return Failures(CELLS.time, CELLS.failed, marker)


def test_the_papers_simulated_test():
    data = dj.read_failures(dj.datasets.marker_simulated().query("change_day == 400"), time="days")
    assert MODEL.log_likelihood(TABLE_1, data) == pytest.approx(-211.0288, abs=5e-5)
    assert dj.fit(MODEL, data).log_likelihood == pytest.approx(-207.8257, abs=5e-5)


def test_reduction_cells(cells):
    assert cells.log_likelihood == pytest.approx(-209.4473, abs=5e-5)
    expected = [0.00099633, 0.013202, 0.0028471, 0.041536, 0.57123, 1.0316, 1.2282]
    assert cells.params == pytest.approx(dict(zip(TABLE_1, expected, strict=True)), rel=5e-5)


@pytest.mark.parametrize(("clock", "gauge"), [(86400.0, 1e-6), (1e-4, -25.4)])
def test_other_units_and_a_falling_marker_trace_nothing(cells, clock, gauge):
    model = dj.MarkerWiener(HEAT, [1200, 1400], [400 * clock], direction="up" if gauge > 0 else "down")
    with traces() as traced:
        fit = dj.fit(model, Failures(CELLS.time * clock, CELLS.failed, CELLS.marker * gauge))
    assert not traced
    factors = [1 / clock, clock**-0.5, abs(gauge) / clock, abs(gauge) * clock**-0.5, 1, 1, 1]
    assert fit.theta == pytest.approx(cells.theta * factors, rel=1e-6)
    again = fit.simulate(dj.StepLifeTest([1200, 1400], 500, 700 * clock, [400 * clock]), seed=0)
    assert again.marker.mean() / gauge == pytest.approx(CELLS.marker.mean(), rel=0.1)


@pytest.mark.parametrize("sigma", [0.0004, 0.004, 0.06])
def test_fits_with_staggered_censoring_and_missing_markers(sigma):
    truth, rng = MODEL.assume(TABLE_1 | {"sigma": sigma}), np.random.default_rng(1)
    ends = rng.uniform(401, 800, 32)
    runs = [
        truth.simulate(dj.StepLifeTest([1200, 1400], 1, end, [400]), seed=k) for k, end in enumerate(ends)
    ]
    time, failed, marker = np.array([(run.time[0], run.failed[0], run.marker[0]) for run in runs]).T
    data = Failures(time, failed, np.where(rng.random(32) < 0.2, np.nan, marker))
    fit = dj.fit(MODEL.fix({name: TABLE_1[name] for name in TABLE_1 if ":" in name}), data)
    assert 0 < 2 * (fit.log_likelihood - MODEL.log_likelihood(truth.params, data)) < stats.chi2.isf(1e-3, 5)


def test_life_at_use_is_inverse_gaussian():
    life, shape = TRUTH.lifetime(), TABLE_1["sigma"] ** -2
    law = stats.invgauss(1 / TABLE_1["drift"] / shape, scale=shape)
    quantiles = life.quantile([0.1, 0.5, 0.9]).value
    assert quantiles == pytest.approx([160.714, 548.081, 2309.39], rel=1e-5)
    assert quantiles == pytest.approx(law.ppf([0.1, 0.5, 0.9]), rel=1e-9)
    assert life.mean().value == pytest.approx(law.mean(), rel=1e-7)


def test_profile_interval_of_a_life(cells):
    estimate = cells.lifetime().quantile(0.1, interval="profile")
    assert estimate.lower < estimate.value < estimate.upper
    slope = cells.estimate("drift:celsius", interval="profile")
    for bound in (slope.lower, slope.upper):
        held = dj.fit(MODEL.fix({"drift:celsius": bound}), CELLS)
        assert 2 * (cells.log_likelihood - held.log_likelihood) == pytest.approx(3.8415, abs=0.01)


def test_bootstrap_agrees_with_wald_where_the_data_are_clear():
    fit = dj.fit(MODEL.fix({"drift:celsius": 1.0, "marker_drift:celsius": 1.0}), CELLS)
    wald, drawn = (
        fit.lifetime().quantile(0.1, **options)
        for options in ({}, {"interval": "bootstrap", "replicates": 96})
    )
    assert drawn.std_error == pytest.approx(wald.std_error, rel=0.25)
    assert drawn.lower < wald.value < drawn.upper


@float64
def on_the_device(prepared, replicates):
    def draw(key):
        return prepared.arrange(prepared.simulate(TRUTH.theta, KeyedGenerator(key), replicates))

    return jax.device_get(jax.jit(draw)(jax.random.key(0)))


def on_the_host(prepared, replicates):
    return prepared.draw(TRUTH.theta, np.random.default_rng(0), replicates)


def test_repeats_keep_the_censoring_and_the_gaps_in_the_markers():
    data = TRUTH.simulate(TEST, seed=3)
    only_failures = Failures(data.time, data.failed, np.where(data.failed, data.marker, np.nan))
    (block,) = on_the_host(MODEL.prepare(only_failures), 2000)
    assert (block.measured == block.failed).all()
    assert set(block.time[~block.failed]) == {700}
    assert 1 - block.failed[block.real].mean() == pytest.approx(0.159856, abs=0.005)

    (block,) = on_the_host(MODEL.prepare(CELLS), 200)
    assert block.failed.all()
    assert np.isfinite(block.marker).all()


@pytest.mark.parametrize("repeat", [on_the_host, on_the_device])
def test_failed_units_are_given_later_censoring_times(repeat):
    # The unit that failed at 1 is censored at 2 with chance 1/3, at 4 with chance 2/3, and hardly ever fails.
    prepared = MODEL.prepare(Failures([1, 2, 3, 4], [True, False, True, False], [1, np.nan, 1, np.nan]))
    (block,) = repeat(prepared, 4000)
    assert (block.measured == block.failed).all()
    assert (block.time[:, 1:4] == [2, 4, 4]).all()
    assert (block.time[:, 0] == 2).mean() == pytest.approx(1 / 3, abs=0.03)


def test_a_test_not_yet_run_is_censored_at_its_end_though_all_fail_in_one_run():
    test = dj.StepLifeTest([1200, 1400], units=2, end=700, changes=[400])
    prepared = MODEL.prepare_schedules([MODEL.standardised(each) for each in MODEL.schedules(test)])
    prepared.observe(prepared.values_in(Failures([100, 200], [True, True], [1, 2])))
    (block,) = on_the_host(prepared, 100)
    assert block.time.max() == 700


@float64
def test_a_falling_marker_is_simulated_and_traced_as_it_is_read():
    falling = dj.MarkerWiener(HEAT, [1200, 1400], [400], direction="down")
    down, up = (model.simulate(TABLE_1, TEST, jax.random.key(0)) for model in (falling, MODEL))
    assert (down["marker"] == -up["marker"]).all() and up["marker"].mean() > 0
    data = Failures(down["time"], down["failed"], np.where(down["failed"], down["marker"], np.nan))
    expected = MODEL.log_likelihood(TABLE_1, Failures(data.time, data.failed, -data.marker))
    assert jax.jit(falling.log_likelihood)(TABLE_1, data) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("p", "day", "best", "on_day_400"),
    [(0.1, 302, 0.25456, 0.26926), (0.5, 374, 0.67059, 0.67488), (0.9, 394, 1.51040, 1.51087)],
)
@pytest.mark.filterwarnings("ignore:This test says so little of the 90 % life")
def test_best_change_day(p, day, best, on_day_400):
    plan = dj.plan(
        TRUTH, dj.StepLifeTest([1200, 1400], units=30, end=700, time_step=1), dj.Quantile(p), trial=False
    )
    assert plan.test.changes == (day,)
    assert plan.relative_error == pytest.approx(best, abs=5e-6)
    assert dj.evaluate(TRUTH, TEST, dj.Quantile(p)).relative_error == pytest.approx(on_day_400, abs=5e-6)


@pytest.mark.parametrize("criterion", [dj.Quantile(0.1), dj.DOptimal()])
def test_plan_notes(criterion):
    plan = dj.evaluate(TRUTH, TEST, criterion)
    assert plan.notes["chance_of_failing_in_each_step"] == pytest.approx([0.560602, 0.279542], abs=1e-6)
    assert plan.notes["chance_of_surviving"] == pytest.approx(0.159856, abs=1e-6)
    # A marker that is known to be uncorrelated says nothing of the latent path.
    blind = MODEL.fix(MARKER).assume({name: TABLE_1[name] for name in TABLE_1 if name not in MARKER})
    alone = dj.evaluate(blind, TEST, criterion)
    ratio = (alone.std_error / plan.std_error) ** 2
    if plan.value is None:
        latent = [0, 1, 5]
        covariance = np.linalg.inv(plan.information)[np.ix_(latent, latent)]
        ratio = np.linalg.det(alone.information.to_numpy() @ covariance) ** (-1 / 3)
    assert plan.notes["variance_ratio_without_marker"] == pytest.approx(ratio, rel=1e-7)
    assert ratio > 1


def test_no_ratio_for_a_parameter_of_the_marker():
    plan = dj.evaluate(TRUTH, TEST, dj.Target(lambda params: params["correlation"]))
    assert "say nothing" in plan.notes["variance_ratio_without_marker"]


def test_simulated_data_keep_their_own_schedule():
    test = dj.StepLifeTest([1100, 1350], units=30, end=700, changes=[250])
    data, right = TRUTH.simulate(test, seed=2), dj.MarkerWiener(HEAT, [1100, 1350], [250])
    with pytest.warns(dj.ModelWarning, match=r"changes=\[250.0\], which are used"):
        fit = dj.fit(MODEL, data)
    assert fit.params == dj.fit(right, dj.read_failures(data.to_frame())).params
    assert dj.fit(dj.MarkerWiener(HEAT), data).params == fit.params
    prepared = MODEL.prepare_test(TRUTH.theta, MODEL.schedules(test), None)
    assert prepared.changes == [250]
    assert prepared.levels[:, 0] == pytest.approx(HEAT.standardise([1100, 1350]))
    with pytest.raises(dj.ModelError, match="has no stress"):
        dj.fit(dj.MarkerWiener(), data)


def test_one_level_has_no_slopes_and_speaks_only_of_that_level():
    model = dj.MarkerWiener(HEAT, levels=[1200])
    fit = dj.fit(model, CELLS)
    assert list(fit.params) == list(TABLE_1)[:5]
    # With no censoring the marker adds nothing to the inverse Gaussian estimates.
    mean = CELLS.time.mean()
    assert fit.theta[:2] == pytest.approx([1 / mean, np.mean(1 / CELLS.time - 1 / mean) ** 0.5], rel=1e-7)
    assert fit.lifetime(at={"celsius": 1200}).mean().value == pytest.approx(mean)
    with pytest.raises(dj.ModelError, match=r"says nothing of 950. Ask for at=\{'celsius': 1200\}"):
        fit.lifetime()
    with pytest.raises(dj.ModelError, match="says nothing of 1400"):
        fit.simulate(TEST)
    assert dj.MarkerWiener().log_likelihood(fit.params, CELLS) == pytest.approx(fit.log_likelihood)

    at_use = fit.params | {"drift": np.exp(-1.5 * HEAT.standardise(1200)) / mean}
    known = model.fix({"drift:celsius": 1.5})
    assert known.log_likelihood(at_use, CELLS) == pytest.approx(fit.log_likelihood)
    assert known.assume(at_use).lifetime().at == {"celsius": 950}
    assert model.assume(at_use | {"drift:celsius": 1.5}).model == known
    with pytest.raises(dj.ModelError, match="Keep to that level, or give 'marker_drift:celsius'"):
        known.assume(at_use).simulate(TEST)


def test_failure_times_alone():
    with pytest.raises(dj.FitError, match="No unit has a marker, so marker_drift, marker_sigma") as error:
        dj.fit(MODEL, with_marker(None))
    assert f"model.fix({MARKER})" in str(error.value)
    alone = dj.fit(MODEL.fix(MARKER), with_marker(None))
    uncorrelated = dj.fit(MODEL.fix({"correlation": 0}), CELLS)
    for name in ("drift", "sigma", "drift:celsius"):
        assert alone.params[name] == pytest.approx(uncorrelated.params[name], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (MODEL, Failures(CELLS.time, ~CELLS.failed, CELLS.marker), "no failures"),
        (MODEL, with_marker(-CELLS.marker), 'direction="down"'),
        (dj.MarkerWiener(HEAT, [1200, 1400], [400], direction="down"), CELLS, 'direction="up"'),
        (MODEL, with_marker(0 * CELLS.marker), "Every marker is 0"),
        (MODEL, with_marker([2.0, 3.0, *[np.nan] * 27]), "Only 2 unit"),
        (dj.MarkerWiener(HEAT, [1200, 1400], [9600]), CELLS, "666, is not after the change at 9600"),
        (dj.MarkerWiener(HEAT, [1200, 1200], [400]), CELLS, "the same level"),
        (dj.MarkerWiener(HEAT), CELLS, "levels= and changes="),
        (MODEL, CELLS.to_frame(), "dj.read_failures"),
        (MODEL, Failures([0.0, 5.0], [True, True]), "above 0"),
    ],
)
def test_data_that_cannot_be_fitted(model, data, message):
    with pytest.raises(dj.DegjaxError, match=message):
        dj.fit(model, data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": [1200, 1400]}, "2 `levels` and 0 `changes`"),
        ({"levels": [1200, 1400], "changes": [400, 700]}, "not the end"),
        ({"levels": [1200, 1300, 1400], "changes": [400, 100]}, "above 0 and rise"),
        ({"levels": [1200, 1400], "changes": [0]}, "above 0 and rise"),
        ({"levels": [1200, np.nan], "changes": [400]}, "`levels`"),
        ({"levels": [-300]}, "absolute zero"),
        ({"levels": [1200], "direction": "falling"}, "direction"),
        ({"stress": None, "levels": [1200]}, "need a stress"),
        ({"stress": [HEAT, HEAT]}, "one stress"),
    ],
)
def test_models_that_make_no_sense(arguments, message):
    with pytest.raises(dj.DegjaxError, match=message):
        dj.MarkerWiener(**{"stress": HEAT} | arguments)


def test_options_of_readings_are_refused():
    with pytest.raises(dj.ModelError, match="as it is read"):
        MODEL.assume(TABLE_1, transform="log")
    with pytest.raises(dj.ModelError, match="fails at 1"):
        TRUTH.lifetime(50)


@pytest.mark.parametrize(
    "model",
    [MODEL, dj.MarkerWiener(direction="down"), dj.MarkerWiener(HEAT, [1200]).fix({"drift:celsius": 1})],
)
def test_options_make_the_model_again(model):
    assert type(model)(*model.stresses, **model.options()).fix(model.fixed) == model
