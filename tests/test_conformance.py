"""Every public call, over every family. `Lines` is defined in the tests alone, and is not a process.

Each answer is held against something that every family must satisfy, such as its own simulation. To put a new
family through all of it, add a case.
"""

import dataclasses
import functools
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats

import degjax as dj
from degjax.families import BUILT_IN
from tests.helpers import KELVIN
from tests.own import Lines

pytestmark = pytest.mark.filterwarnings("ignore::degjax.PlanWarning")

STEADY = dj.ConstantStress([310, 345, 383], units=5, interval=1.0, readings=6)
OPEN = dj.ConstantStress(levels=[310, 383], time_step=1)
COST = dj.Cost(per_unit=30, per_reading=2, per_time=40)


class Case(NamedTuple):
    model: dj.Model
    values: list
    test: object = STEADY
    request: object = OPEN
    threshold: float | None = 30.0
    #: The calls that must be refused, because the family's data have no such thing.
    lacks: str = ""


CASES = {
    "process": Case(dj.Gamma(KELVIN), [2.0, 1.0, 0.8]),
    "marker": Case(
        dj.MarkerWiener(KELVIN, [298, 383], [10]),
        [0.1, 0.12, 0.2, 0.1, 0.6, 0.9, 0.7],
        dj.StepLifeTest([298, 383], units=64, end=13, changes=[10]),
        dj.StepLifeTest([298, 383], end=13, time_step=1),
        None,
        "residuals goodness_of_fit lack_of_fit by_unit remaining_life plot_residuals "
        "plot_remaining_life assume_from_pilot",
    ),
    "path": Case(dj.Path(KELVIN), [2.0, 0.8, 0.2, 0.5]),
    "destructive": Case(
        dj.Destructive(KELVIN),
        [2.0, 10.0, 0.8, 0.8],
        dj.DestructiveTest([(None, 0, 8), *((level, age, 8) for level in (310, 345, 383) for age in (3, 6))]),
        dj.DestructiveTest(time_step=1),
        lacks="by_unit remaining_life plot_remaining_life assume_from_pilot",
    ),
    "mixed": Case(dj.Mixed(KELVIN), [2.0, 0.8, 0.5, 1.0]),
    "own": Case(Lines(KELVIN), [2.0, 0.2, 0.05, 0.8]),
}


class Study:
    """What the tests of one family share, each made when it is first needed."""

    def __init__(self, case):
        self.case, self.model, self.threshold = case, case.model, case.threshold
        self.truth = case.model.assume(dict(zip(case.model.names, case.values, strict=True)))
        self.data = self.truth.simulate(case.test, seed=3)
        self.criterion = dj.Quantile(0.1, case.threshold)

    @functools.cached_property
    def fit(self):
        return dj.fit(self.model, self.data)

    @functools.cached_property
    def posterior(self):
        return dj.sample(self.model, self.data, chains=2, draws=500, warmup=200)

    @functools.cached_property
    def plan(self):
        return dj.plan(self.fit, self.case.request, self.criterion, cost=COST, budget=2400)

    def call(self, name, *arguments, on=dj, **options):
        """The call's result; or None, once it has been refused in the library's own words."""
        if name not in self.case.lacks.split():
            return getattr(on, name)(*arguments, **options)
        with pytest.raises(dj.DegjaxError):
            getattr(on, name)(*arguments, **options)
        return None


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.thorough] * (name == "mixed")) for name in CASES],
)
def study(request):
    return Study(CASES[request.param])


def test_every_family_and_public_function_is_here():
    families = {kind.__module__.split(".")[2] for kind in BUILT_IN.values()}
    assert families <= set(CASES)
    source = Path(__file__).read_text(encoding="utf-8")
    of_no_family = ("datasets", "read", "read_failures", "analyse", "analyze")
    calls = [name for name in dj.__all__ if name.islower() and name not in of_no_family]
    assert [name for name in calls if not re.search(rf'(dj\.|"){name}\b', source)] == []


def test_fit_and_its_three_intervals(study):
    fit, truth = study.fit, study.truth
    assert all(
        abs(fit.params[name] - truth.params[name]) < 4 * error for name, error in fit.std_errors.items()
    )
    assert study.model.log_likelihood(fit.params, study.data) == pytest.approx(fit.log_likelihood)
    assert study.model.log_likelihood(truth.params, study.data) < fit.log_likelihood
    assert "activation energy (eV)" in repr(fit) and np.isfinite(fit.summary()[["lower", "upper"]]).all(
        axis=None
    )
    life = fit.lifetime(study.threshold)
    wald = life.quantile(0.1)
    for other in (
        life.quantile(0.1, interval="profile"),
        life.quantile(0.1, interval="bootstrap", replicates=200),
    ):
        np.testing.assert_allclose(
            [other.lower, other.upper], [wald.lower, wald.upper], atol=1.5 * wald.std_error
        )
    name = study.model.names[0]
    assert fit.estimate(lambda p: 2 * p[name]).std_error == pytest.approx(2 * fit.std_errors[name])
    assert np.isfinite(fit.profile(name).select_dtypes(float)).all(axis=None)


def test_quantile_reliability_and_mean_are_of_one_life(study):
    life = study.truth.lifetime(study.threshold)
    np.testing.assert_allclose(life.reliability(life.quantile([0.1, 0.9]).value).value, [0.9, 0.1], rtol=1e-8)
    times = np.linspace(0, life.quantile(1 - 1e-9).value, 513)
    assert life.mean().value == pytest.approx(
        integrate.simpson(life.reliability(times).value, x=times), rel=1e-6
    )
    hot = study.truth.lifetime(study.threshold, at={"kelvin": 383})
    factor = study.truth.estimate("acceleration factor").value
    assert life.mean().value / hot.mean().value == pytest.approx(factor, rel=1e-4)


def test_the_rated_stress_is_where_the_life_is_met(study):
    life = study.fit.lifetime(study.threshold, at={"kelvin": 330}).quantile(0.2).value
    rated = dj.rated_stress(study.fit, life, study.threshold, p=0.2)
    assert rated.value == pytest.approx(330) and rated.lower < 330 < rated.upper


def test_remaining_life(study):
    fleet = study.call("remaining_life", study.data, 80, on=study.truth)
    if fleet is not None:
        median = fleet.quantile(0.5)["value"]
        assert stats.spearmanr(median[:5], fleet.units["reading"][:5]).statistic < -0.8
        new = study.truth.remaining_life(dj.read(study.data.to_frame().head(1), start=0, direction="up"), 30)
        assert new.quantile(0.1).value == pytest.approx(study.truth.lifetime(30).quantile(0.1).value)


def test_a_true_model_passes_its_checks(study):
    fit = study.fit
    if (residuals := study.call("residuals", on=fit)) is not None:
        assert stats.kstest(residuals["residual"], "norm").pvalue > 0.01
    for result in (study.call("goodness_of_fit", 49, on=fit), study.call("lack_of_fit", on=fit)):
        assert result is None or result.p_value > 0.01
    p_values = fit.checks(replicates=49, level=0.05)["p_value"]
    assert p_values.isna().all() if residuals is None else p_values.min() > 0.001
    if (units := study.call("by_unit", on=fit)) is not None:
        assert len(units) == len(study.data.units)


def test_comparing_with_a_wrong_model(study):
    slope = study.model.slopes_of(study.model.accelerate[0])[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dj.ModelWarning)
        flat = dj.fit(study.model.fix({slope: -0.5}), study.data)
        table = dj.compare({"wrong": flat.model, "true": study.model}, study.data)
    assert table.index.tolist() == ["true", "wrong"]
    assert table["aic"].tolist() == pytest.approx([study.fit.aic, flat.aic])
    ratio = 2 * (study.fit.log_likelihood - flat.log_likelihood)
    assert dj.likelihood_ratio(flat, study.fit).p_value == pytest.approx(stats.chi2.sf(ratio, 1))


def test_sampling_agrees_with_the_fit_and_updates(study):
    posterior, fit = study.posterior, study.fit
    assert all(
        abs(posterior.params[name] - fit.params[name]) < error for name, error in fit.std_errors.items()
    )
    life, wald = posterior.lifetime(study.threshold), fit.lifetime(study.threshold).quantile(0.1)
    assert life.quantile(0.1).std_error == pytest.approx(wald.std_error, rel=0.4)
    assert life.predictive.quantile(0.1).value < life.quantile(0.1).upper
    more = study.truth.simulate(study.case.test, seed=4)
    if isinstance(more, dj.Data):
        more = more.to_frame().assign(unit=lambda frame: frame.unit + 100)
    assert (
        posterior.update(more).lifetime(study.threshold).quantile(0.1).std_error
        < life.quantile(0.1).std_error
    )
    pytest.importorskip("arviz")
    first = {name: values[0] for name, values in posterior.draws.items()}
    by_unit = posterior.to_arviz().log_likelihood["observations"].values[0, 0]
    assert by_unit.sum() == pytest.approx(study.model.log_likelihood(first, study.data))


def test_a_plan_keeps_its_promise(study):
    plan = study.plan
    assert plan.cost <= 2400 and plan.relaxed["share"].sum() == pytest.approx(1)
    assert 0.8 * plan.std_error < plan.relaxed.attrs["std_error"] <= plan.std_error
    assert dj.evaluate(study.fit, plan.test, study.criterion).std_error == pytest.approx(plan.std_error)
    given = dj.evaluate(study.fit, study.case.test, study.criterion)
    simulated = study.fit.lifetime(study.threshold).quantile(0.1, interval="bootstrap", replicates=200)
    assert given.std_error == pytest.approx(simulated.std_error, rel=0.2)
    assert len(plan.compare()) and len(given.check(replicates=200)) and "cost" in repr(plan)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["process", "own"])
def test_a_family_needs_nothing_more_for_until_or_for_maintenance(name):
    truth, case = Study(CASES[name]).truth, CASES[name]
    test = dj.ConstantStress([323, 383], 30, times=[1, 2, 4, 5, 6, 7, 8, 9], until=case.threshold)
    plan = dj.evaluate(truth, test, dj.Quantile(0.1, case.threshold), cost=COST)
    assert plan.trial.holds and plan.summary()["expected readings"].min() < 8
    assert len(dj.plot_duration(plan, [9]).lines) == 2
    life = truth.lifetime(case.threshold)
    assert 0 < dj.replacement_age(life, 1, 10).age.value < (median := life.quantile(0.5).value)
    assert dj.warranty_returns(life, median, 100).expected.value == pytest.approx(50)
    assert (
        dj.wear_limit(truth, case.threshold, planned=1, failure=10, interval=1, paths=2000).limit.value
        < case.threshold
    )


def test_a_pilot_and_a_guess_give_values(study):
    model, life = study.model, study.truth.lifetime(study.threshold)
    hot = {name: float(each) for name, each in model.at_stress(study.truth.theta, np.ones(1)).items()}
    rest = {name: each for name, each in study.truth.params.items() if ":" not in name}
    pilot, time = type(model)().assume(rest | hot), life.quantile(0.01).value
    values = study.call("assume_from_pilot", model, pilot, at=383, threshold=30, probability=0.01, time=time)
    assert values is None or values.params == pytest.approx(study.truth.params)


def test_every_result_is_saved_and_loaded(study, tmp_path):
    code = {} if type(study.model) in BUILT_IN.values() else {"model": type(study.model)}
    for result in (study.truth, study.fit, study.posterior, study.plan):
        dj.save(result, tmp_path / "result.json")
        loaded = dj.load(tmp_path / "result.json", **code)
        assert type(loaded) is type(result) and loaded.summary().equals(result.summary())


def test_plots_and_the_report(study, tmp_path):
    fit, plan = study.fit, study.plan
    unit = study.data.to_frame().head(5)
    for name, *arguments in [
        ("plot_paths", fit, study.threshold),
        ("plot_rate", fit),
        ("plot_residuals", fit),
        ("plot_profile", fit, study.model.names[0]),
        ("plot_reliability", fit.lifetime(study.threshold)),
        ("plot_density", study.truth.lifetime(study.threshold)),
        ("plot_hazard", study.truth.lifetime(study.threshold)),
        ("plot_parameters", fit),
        ("plot_remaining_life", fit, unit, 30),
        ("plot_posterior", study.posterior),
        ("plot_schedule", plan),
        ("plot_budget", plan, [2400, 4000]),
        ("plot_sensitivity", plan, {study.model.names[0]: 0.1}),
    ]:
        drawn = study.call(name, *arguments)
        assert drawn is None or np.ravel(drawn)[0].has_data()
        plt.close("all")
    dj.report(fit, path=tmp_path / "report.html", threshold=study.threshold)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert study.model.assumptions(fit.theta, fit.gauge, "value")[0] in page


# Inside a user's own JAX code


def differences(function, params):
    steps = {name: 1e-5 * value for name, value in params.items()}
    ends = {
        name: [function(params | {name: params[name] + side * h}) for side in (1, -1)]
        for name, h in steps.items()
    }
    return {name: (up - down) / (2 * steps[name]) for name, (up, down) in ends.items()}


@pytest.mark.parametrize("name", ["log_likelihood", "life_quantile", "information"])
def test_jit_vmap_and_grad(study, name):
    model, params = study.model, study.truth.params
    distance = study.threshold and study.threshold - study.truth.start_reading()
    function = {
        "log_likelihood": lambda p: model.log_likelihood(p, study.data),
        "life_quantile": lambda p: model.life_quantile(p, 0.1, distance),
        "information": lambda p: model.information(p, study.case.test)[0, 0],
    }[name]
    both = {name: np.array([value, 1.1 * value]) for name, value in params.items()}
    with jax.enable_x64(True):
        values, slopes = jax.tree.map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(function)))(both))
    assert values == pytest.approx([function({name: each[k] for name, each in both.items()}) for k in (0, 1)])
    wanted = differences(function, params)
    size = max(abs(each * params[name]) for name, each in wanted.items())
    assert all(abs(slopes[name][0] - each) * params[name] < 1e-3 * size for name, each in wanted.items())
    if name == "life_quantile":
        assert values[0] == pytest.approx(study.truth.lifetime(study.threshold).quantile(0.1).value)


def test_simulation_from_keys_has_the_law_of_the_hosts(study):
    model, test = study.model, study.case.test
    with jax.enable_x64(True):
        run = jax.jit(jax.vmap(lambda key, params: model.simulate(params, test, key), (0, None)))
        runs = jax.tree.map(np.asarray, run(jax.random.split(jax.random.key(0), 400), study.truth.params))
    many = {"cells": [(*test.cells[-1][:2], 400)]} if test.destroys else {"units": 400}
    host = study.truth.simulate(dataclasses.replace(test, **many), seed=0)
    if isinstance(host, dj.Data):
        pairs = [(runs["wear"][:, -1], host.value[host.last_rows[-400:]] - study.truth.start_reading())]
    else:
        pairs = [(runs["time"][:, -1], host.time), (runs["marker"][:, -1], host.marker)]
    assert all(stats.ks_2samp(*pair).pvalue > 0.001 for pair in pairs)
