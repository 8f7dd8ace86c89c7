"""`dj.Destructive`, its data and its plans, against SciPy and closed forms."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import degjax as dj
from degjax.cli.main import main
from tests.families import wear
from tests.families.wear import HEAT

pytestmark = pytest.mark.filterwarnings("ignore::degjax.PlanWarning")

MODEL = dj.Destructive(HEAT)
VALUES = {"rate": 0.25, "start": 10.0, "rate:heat": 1.5, "error_sd": 0.1}
TRUTH = MODEL.assume(VALUES, direction="down")


def table(offsets=0.0, seed=0):
    frame = wear.specimens("linear", VALUES, sign=-1, start=10.0, seed=seed)
    return frame.assign(
        value=frame["value"] + offsets * np.random.default_rng(seed).standard_normal(13)[frame["lot"]]
    )


def means(p, frame):
    return (
        p["start"] - p["rate"] * np.exp(p["rate:heat"] * frame["heat"].fillna(0)) * frame["time"]
    ).to_numpy()


def test_censored_specimens_in_batches_have_the_integral_as_likelihood():
    frame = table(0.3)
    frame["over"] = (frame["value"] > 9.9) | (frame["lot"] == 5)
    frame.loc[frame["over"], "value"] = frame["value"].clip(upper=9.9) - 0.05
    fit = dj.fit(dj.Destructive(HEAT, batch="lot"), dj.read(frame, unit=None, censored="over"))
    p, total, offset = fit.params, 0.0, np.linspace(-3, 3, 6001)
    for _, lot in frame.groupby("lot"):
        law = stats.norm(means(p, lot) + offset[:, None], p["error_sd"])
        logs = np.where(lot["over"], law.logsf(lot["value"]), law.logpdf(lot["value"])).sum(1)
        total += special.logsumexp(logs + stats.norm.logpdf(offset, 0, p["batch_sd"]), b=1e-3)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-5)
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 0.05
    spread = np.hypot(p["error_sd"], p["batch_sd"])
    wanted = (p["start"] - 8 + stats.norm.ppf(0.1) * spread) / p["rate"]
    assert fit.lifetime(8).quantile(0.1).value == pytest.approx(wanted)


def test_a_gauges_ceiling_is_allowed_for_on_the_log_scale(tmp_path):
    frame = table().assign(value=lambda own: np.exp(own["value"] - 10))
    frame = frame.assign(over=frame["value"] > 0.9, value=frame["value"].clip(upper=0.9))
    fit = dj.fit(MODEL, dj.read(frame, unit=None, censored="over", transform="log"))
    law = stats.norm(
        means(fit.params | {"start": np.log(fit.params["start"])}, frame), fit.params["error_sd"]
    )
    logs = np.log(frame["value"])
    assert fit.log_likelihood == pytest.approx(
        np.where(frame["over"], law.logsf(logs), law.logpdf(logs)).sum()
    )
    assert abs(fit.params["start"] - 1) < 3 * fit.std_errors["start"]
    repeats = fit.model.prepare(fit.data).draw_outcomes(fit.theta, np.random.default_rng(0), 400)
    assert repeats["censored"].mean() == pytest.approx(law.sf(np.log(0.9)).mean(), abs=0.01)
    dj.save(fit, tmp_path / "fit.json")
    loaded = dj.load(tmp_path / "fit.json")
    assert loaded.model == fit.model and dj.fit(MODEL, loaded.data).params == pytest.approx(fit.params)


def test_batches_that_the_model_lacks_are_warned_of():
    dj.fit(MODEL, dj.read(table(), unit=None))
    with pytest.warns(dj.ModelWarning, match="aged together stray.*batch="):
        dj.fit(MODEL, dj.read(table(0.2), unit=None))


def test_a_share_is_of_the_fitted_start():
    fit = dj.fit(MODEL, dj.read(table(), unit=None))
    by_share = fit.lifetime("70%").quantile(0.5)
    by_hand = fit.estimate(lambda p: 0.3 * p["start"] / p["rate"])
    assert (by_share.value, by_share.std_error) == pytest.approx((by_hand.value, by_hand.std_error))
    by_hand = fit.estimate(lambda p: (p["start"] - 7) / p["rate"])
    assert fit.lifetime(7).quantile(0.5).std_error == pytest.approx(by_hand.std_error)


def test_specimens_that_are_past_the_threshold_when_new_have_a_life_of_0():
    life = TRUTH.lifetime(9.9)
    assert life.reliability(0).value == pytest.approx(stats.norm.cdf(1))
    with pytest.warns(dj.ModelWarning, match="15.9 % of new units"):
        assert life.quantile([0.1, 0.5]).value == pytest.approx([0, 0.4])
    assert life.mean().value == pytest.approx(
        integrate.quad(lambda t: stats.norm.cdf(1 - 2.5 * t), 0, 9)[0], rel=1e-5
    )


def test_the_rated_stress_has_its_closed_form():
    fit = dj.fit(MODEL, dj.read(table(), unit=None))
    p, rated = fit.params, dj.rated_stress(fit, 5, 8)
    log_factor = np.log((p["start"] - 8) / (5 * p["rate"]))
    assert rated.value == pytest.approx(log_factor / p["rate:heat"])
    slopes = np.array([-1 / p["rate"], 1 / (p["start"] - 8), -rated.value, 0]) / p["rate:heat"]
    assert rated.std_error == pytest.approx(np.sqrt(slopes @ fit.covariance.to_numpy() @ slopes), rel=1e-5)
    with pytest.raises(dj.ModelError, match="No level of 'heat' gives a 1 % life"):
        dj.rated_stress(fit, 5, 9.9, p=0.01)


# The table


def test_unaged_specimens_need_no_stress_but_aged_ones_do():
    frame = table()
    frame.loc[20, "heat"] = np.nan
    with pytest.raises(dj.DataError, match=r"'heat' is empty.*row 20.*aged at"):
        dj.fit(MODEL, dj.read(frame, unit=None))


def test_the_direction_is_found_within_each_oven():
    """The hot specimens are the youngest and the weakest, so the table as a whole rises with age."""
    time = np.array([1, 2, 3, 10, 20, 30.0]).repeat(3)
    heat = 1.0 * (time < 5)
    value = 10 - time * np.where(heat, 2, 0.05) + np.tile([-0.1, 0, 0.1], 6)
    assert stats.spearmanr(time, value).statistic > 0
    assert dj.read(pd.DataFrame({"time": time, "heat": heat, "value": value}), unit=None).direction == "down"


def test_the_column_of_censoring_is_read_as_people_write_it():
    text = "time,value,flag\n0,5,\n0,6,Yes\n1,4,no\n1,3,1\n2,2,FALSE\n"
    data = dj.read(io.StringIO(text), unit=None, censored="flag")
    assert data.above.tolist() == [False, True, False, True, False] and "5 specimens" in repr(data)
    with pytest.raises(dj.DataError, match="'maybe' in line 4"):
        dj.read(io.StringIO(text.replace("no", "maybe")), unit=None, censored="flag")
    with pytest.raises(dj.DataError, match="unit=None"):
        dj.read(io.StringIO(text))


@pytest.mark.parametrize(
    "rows, unit, message",
    [
        ("time >= 0", "one", "several readings.*dj.Path"),
        ("time == 1 and heat > 0.5", None, "2 combination.*too few"),
        ("time == 0", None, "No specimen was aged"),
    ],
)
def test_what_cannot_be_fitted_is_named(rows, unit, message):
    frame = table().query(rows).assign(one=1)
    frame = frame.drop_duplicates("time") if unit else frame
    with pytest.raises(dj.DegjaxError, match=message):
        dj.fit(MODEL, dj.read(frame, unit=unit, direction="down"))


def test_an_update_counts_each_specimen_once():
    from degjax.inference.bayes.merging import merged

    first, second = table(), table(seed=1).assign(lot=lambda own: own["lot"] + 20)
    model, old = dj.Destructive(HEAT, batch="lot"), dj.read(first, unit=None)
    assert merged(model, old, first) is old
    for more in (second, pd.concat([first, second])):
        whole = merged(model, old, more)
        assert len(whole) == 156 and len(whole.groups("lot")[1]) == 26


def test_a_study_file_fits_and_plans(tmp_path, capsys):
    table().to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'checks = false\n[data]\nfile = "table.csv"\n'
        '[[stress]]\nlaw = "Exponential"\ncolumn = "heat"\nuse = 0\nhigh = 1\n'
        '[[model]]\nprocess = "Destructive"\n[lifetime]\nthreshold = "70%"\n'
        '[plan]\ntest = { kind = "DestructiveTest", max_units = 40, max_duration = 1 }\n'
    )
    assert main(["run", str(tmp_path / "study.toml"), "--json"]) == 0
    found, fit = json.loads(capsys.readouterr().out), dj.fit(MODEL, dj.read(table(), unit=None))
    assert found["lifetime"]["quantiles"][0]["value"] == pytest.approx(
        fit.lifetime("70%").quantile(0.1).value
    )
    assert sum(cell[2] for cell in found["plan"]["test"]["cells"]) == 40
    (tmp_path / "study.toml").write_text(
        '[data]\nfile = "table.csv"\nunit = false\n[lifetime]\nthreshold = 8\nmean = false\n'
    )
    assert main(["run", str(tmp_path / "study.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fit"]["definition"].startswith("Destructive(")
    assert main(["run", str(tmp_path / "study.toml")]) == 0
    assert "78 readings on 78 specimens" in capsys.readouterr().out


# Plans


def slopes(heat, time):
    """Of the mean reading, in rate, start and the slope."""
    worn = 0.25 * np.exp(1.5 * heat) * time
    return np.array([-worn / 0.25, 1 + 0 * worn, -worn * heat])


MEDIAN = np.array([-2 / 0.25**2, 1 / 0.25, 0])  # the slopes of the median life at 8


def test_the_plan_is_the_optimum_that_elfvings_theorem_gives():
    heat, time = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 201), np.linspace(0, 1, 11)))
    design = slopes(heat, time)
    best = (
        optimize.linprog(np.ones(2 * len(heat)), A_eq=np.hstack([design, -design]), b_eq=MEDIAN).fun
        * 0.1
        / 60**0.5
    )
    plan = dj.plan(TRUTH, dj.DestructiveTest(max_units=60, max_duration=1), dj.Quantile(0.5, 8))
    assert plan.relaxed.attrs["std_error"] == pytest.approx(best, rel=5e-4)
    assert best < plan.std_error < 1.003 * best
    levels, ages, counts = np.array(plan.test.cells).T
    assert ages.tolist() == [0, 1, 1] and counts.sum() == 60
    information = slopes(levels, ages) * counts @ slopes(levels, ages).T / 0.01
    assert plan.std_error == pytest.approx(np.sqrt(MEDIAN @ np.linalg.solve(information, MEDIAN)))
    # With no direction given, the side that the threshold lies on decides it.
    assert dj.evaluate(MODEL.assume(VALUES), plan.test, plan.criterion).std_error == pytest.approx(
        plan.std_error
    )


def test_a_plan_keeps_to_its_grids_its_budget_and_what_was_given():
    test = dj.DestructiveTest(
        [(None, 0, 5), (None, None, None), (1, None, None), (1, 0.25, 3)],
        time_step=0.25,
        level_step={"heat": 0.2},
    )
    cost = dj.Cost(per_unit=4, per_reading=1, per_time=40, per_chamber_time=10)
    plan = dj.plan(TRUTH, test, dj.Quantile(0.5, 8), cost=cost, budget=400)
    levels, ages, counts = np.array(plan.test.cells).T
    assert plan.cost == 5 * counts.sum() + 60 * ages.max() == 400
    assert np.allclose(levels * 5 % 1, 0) and not (ages % 0.25).any() and plan.test.cells[3] == (1, 0.25, 3)
    variances = []
    for level in (0, 0.2, 0.4, 0.6, 0.8):
        for age in np.arange(0.25, 5, 0.25):
            spare, design = (
                int(72 - 12 * age),
                slopes(np.array([0, level, 1, 1]), np.array([0, age, age, 0.25])),
            )
            for count in range(1, spare + 1):
                information = design * [5, count, spare - count, 3] @ design.T / 0.01
                variances.append(MEDIAN @ np.linalg.solve(information, MEDIAN))
    assert plan.std_error <= np.sqrt(min(variances)) * (1 + 1e-9)


def test_specimens_of_one_batch_tell_less_than_their_number():
    model, cells = dj.Destructive(HEAT, batch="lot"), [(0, 0, 4), (0.3, 1, 20), (1, 1, 6), (1, 0.5, 2)]
    levels, ages, counts = np.array(cells).T
    information = slopes(levels, ages) / (0.01 / counts + 0.04) @ slopes(levels, ages).T
    plan = dj.evaluate(
        model.assume(VALUES | {"batch_sd": 0.2}, direction="down"),
        dj.DestructiveTest(cells),
        dj.Quantile(0.5, 8),
    )
    assert plan.std_error == pytest.approx(np.sqrt(MEDIAN @ np.linalg.solve(information, MEDIAN)))
    assert "batch of its own" in plan.warnings[0]


def test_a_plan_does_not_leave_the_shape_of_the_curve_unknown():
    values = {"start": 30, "rate": 2.3e-5, "steepness": 1.7, "rate:heat": 4.2, "error_sd": 3}
    truth = dj.Destructive(HEAT, time="log-logistic").assume(values)
    plan = dj.plan(truth, dj.DestructiveTest(max_units=100, max_duration=4200), dj.Quantile(0.5, "70%"))
    assert dj.evaluate(truth, plan.test, dj.Target(lambda p: p["steepness"])).relative_error < 0.3


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: dj.DestructiveTest([(1, 2)]), r"\(level, time, specimens\)"),
        (lambda: dj.DestructiveTest([(1, 0, 5)]), "No specimen in `cells` is aged"),
        (lambda: dj.DestructiveTest([(1, -1, 5)]), "above 0"),
        (
            lambda: dj.plan(TRUTH, dj.DestructiveTest(max_units=9), dj.DOptimal()),
            "nothing limits the duration",
        ),
        (lambda: dj.plan(TRUTH, dj.ConstantStress(), dj.DOptimal()), "Use dj.DestructiveTest"),
        (
            lambda: dj.evaluate(TRUTH, dj.DestructiveTest([(1, 1, 5), (1, 2, 5)]), dj.DOptimal()),
            "more levels and ages",
        ),
        (lambda: TRUTH.simulate(dj.DestructiveTest([(None, 1, 5)])), "leaves `cells` open"),
    ],
)
def test_a_bad_test_is_named(make, message):
    with pytest.raises(dj.PlanError, match=message):
        make()
