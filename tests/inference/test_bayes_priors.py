"""Priors: their coordinates, their sources, their checks and their storage."""

import functools
import json

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import transforms
from scipy import special, stats

import degjax as dj
from degjax.core.coordinates import Coordinates
from degjax.core.support import Link
from degjax.inference.bayes import priors
from degjax.inference.bayes.conjugate import conjugate
from degjax.results import priors as encoding
from tests.helpers import KELVIN, leds

MODEL = dj.Gamma(KELVIN)
RICH = dj.Wiener(KELVIN, time="power", noise="sqrt", unit_variation=True, measurement_error=True)


AFFINE, EXP = transforms.AffineTransform, transforms.ExpTransform()
SHARES = dist.Categorical(np.array([0.3, 0.7]))


def moved(base, *steps):
    return dist.TransformedDistribution(base, list(steps))


def mixed(*parts):
    return dist.MixtureGeneral(SHARES, parts)


@functools.cache
def led_fit():
    return dj.fit(MODEL, leds(), check=False)


@given(st.lists(st.floats(-2, 2), min_size=8, max_size=8))
def test_coordinates_invert_and_know_their_volume(numbers):
    bounds = np.array([[0, 0.5, -np.inf, 0.2, 0, 0], [np.inf, np.inf, 3, 2, 1, np.inf]])
    position, narrowed = np.array(numbers[:6]), Coordinates.one_to_one(RICH, numbers[6:]).within(bounds)
    for coordinates, at in [(narrowed, position), (narrowed._replace(bounds=None), np.abs(position) + 0.1)]:
        theta, steps = coordinates.natural(RICH, at), 1e-6 * np.eye(6)
        assert coordinates.position(RICH, theta) == pytest.approx(at, abs=1e-9)
        jacobian = (coordinates.natural(RICH, at + steps) - coordinates.natural(RICH, at - steps)).T / 2e-6
        volume = coordinates.log_slopes(RICH, at, theta).sum()
        assert volume == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
        assert coordinates.gradients(RICH, theta) @ jacobian == pytest.approx(np.eye(6), abs=1e-5)
        assert coordinates.jacobian(RICH, at) == pytest.approx(jacobian, rel=1e-5, abs=1e-7)


def test_a_link_of_arrays_is_each_link_in_turn():
    ends = [
        (0, np.inf, False),
        (-np.inf, 2, False),
        (1, 3, False),
        (-np.inf, np.inf, False),
        (0, np.inf, True),
    ]
    expected = [np.exp(0.4), 2 - np.exp(-0.4), 1 + 2 * special.expit(0.4), 0.4, 0.03 * np.sinh(0.4)]
    link = Link(*map(np.array, zip(*ends, strict=True)))
    assert [Link(*each).natural(0.4) for each in ends] == pytest.approx(expected)
    with jax.enable_x64(True):
        values, slopes = jax.jit(lambda link, x: jax.jvp(link.natural, (x,), (x**0,)))(link, np.full(5, 0.4))
    assert np.asarray(values) == pytest.approx(expected)
    assert np.asarray(slopes) == pytest.approx(link.slope(np.full(5, 0.4)))


@given(st.floats(-5, 5), st.floats(-2, 2))
def test_defaults_move_with_the_units(log_reading, log_time):
    reading, time, frame = 10**log_reading, 10**log_time, dj.datasets.led_step_stress()
    frame = frame.assign(month=frame["month"] * time, intensity=frame["intensity"] * reading)
    before, after = (
        priors.resolve(RICH, RICH.prepare(data), None).sample(50)
        for data in (leds(), dj.read(frame, time="month", value="intensity"))
    )
    factors = {"drift": reading / time ** before["time_power"], "sigma": reading**0.5, "error_sd": reading}
    for name, values in before.items():
        assert after[name] == pytest.approx(values * factors.get(name, 1), rel=1e-8)


def test_a_fit_gives_its_covariance_on_the_log_scale():
    fit = led_fit()
    prior = dj.sample(MODEL, priors=fit, draws=20_000)
    logs = np.array([np.log(prior.draws["shape"]), np.log(prior.draws["scale"]), prior.draws["shape:kelvin"]])
    slopes = np.array([fit.params["shape"], fit.params["scale"], 1])
    assert logs.mean(1) == pytest.approx([*np.log(slopes[:2]), fit.params["shape:kelvin"]], abs=0.004)
    assert np.cov(logs) == pytest.approx(fit.covariance.to_numpy() / np.outer(slopes, slopes), abs=1e-3)
    assert prior.method == "prior" and prior.gauge == fit.gauge
    loaded = dj.Posterior.from_dict(json.loads(json.dumps(prior.to_dict())), MODEL)
    assert (loaded.gauge, loaded.columns, loaded.params) == (prior.gauge, prior.columns, prior.params)


def test_a_fit_is_conditioned_on_what_is_fixed_and_overridden_by_what_follows():
    fit = led_fit()
    (aa, _, ab), _, (_, _, bb) = fit.covariance.to_numpy()
    shape, slope = fit.params["shape"], fit.params["shape:kelvin"]
    logs = np.log(dj.sample(MODEL.fix({"shape:kelvin": 1.0}), priors=fit, draws=5000).draws["shape"])
    assert logs.mean() == pytest.approx(np.log(shape) + ab / shape / bb * (1 - slope), abs=0.005)
    assert logs.std() == pytest.approx(np.sqrt(aa - ab**2 / bb) / shape, rel=0.02)
    mixed = dj.sample(dj.Gamma(), priors=[fit, {"scale": dist.HalfCauchy(1.0)}], draws=1000)
    assert mixed.priors.summary()["origin"].to_dict() == {"shape": "fit", "scale": "given"}
    assert np.log(mixed.draws["shape"]).std() == pytest.approx(np.sqrt(aa) / shape, rel=0.05)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (dj.Wiener(KELVIN), "is of Gamma, not Wiener"),
        (dj.Gamma(dj.Arrhenius("kelvin", use=300, high=383, unit="K")), "mean different things"),
        (dj.Gamma(KELVIN, time="power").fix({"time_power": 0.5}), "'shape' has other units"),
    ],
)
def test_a_fit_whose_names_mean_something_else_is_refused(model, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.sample(model, leds(), led_fit())


def test_estimates_of_single_units_give_their_spread():
    logs = np.random.default_rng(0).multivariate_normal([-0.5, -5], [[0.16, -0.12], [-0.12, 0.2]], 30)
    table = pd.DataFrame(np.exp(logs), columns=["shape", "scale"]).assign(note="")
    table.loc["spoilt"] = [np.nan, np.nan, "not fitted"]
    with pytest.warns(dj.ModelWarning, match="spoilt"):
        prior = dj.sample(dj.Gamma(), priors=table, draws=20_000)
    assert np.log(prior.theta_draws).mean(0) == pytest.approx(logs.mean(0), abs=0.006)
    assert np.cov(np.log(prior.theta_draws).T) == pytest.approx(np.cov(logs.T), rel=0.02)


def test_estimates_keep_the_ridge_between_a_rate_and_the_time_power():
    rng = np.random.default_rng(0)
    power, total = rng.lognormal(0, 0.2, 40), rng.lognormal(3, 0.05, 40)
    table = pd.DataFrame({"shape": total / 1e4**power, "time_power": power})
    draws = dj.sample(dj.Gamma(time="power").fix({"scale": 1}), priors=table).draws
    assert np.log(draws["shape"] * 1e4 ** draws["time_power"]).std() == pytest.approx(
        np.log(total).std(), rel=0.1
    )


ESTIMATES = pd.DataFrame({"shape": [1.0, 2, 3, 4], "scale": [2.0, 1, 3, 2]})


@pytest.mark.parametrize(
    ("given_priors", "message"),
    [
        ({"shap": dist.Gamma(2, 3)}, "Did you mean 'shape'"),
        ({"shape": dist.Normal(1, 1)}, "15.9 % of its probability off"),
        ({"shape": dist.Uniform(-2, -1)}, "100 % of its probability off"),
        ({"shape": dist.Uniform(-1, 3)}, "25 % of its probability off"),
        ({"shape": moved(dist.Uniform(0, 1), AFFINE(0.3, -0.4))}, "25 % of its probability off"),
        ({"shape": moved(dist.Normal(), transforms.AbsTransform(), AFFINE(-1, 1))}, "68.3 % of its"),
        ({"shape": mixed(dist.Uniform(1, 2), dist.Uniform(-1, 1))}, "35 % of its probability off"),
        ({"shape": moved(dist.Poisson(2.0), AFFINE(1, 1))}, "continuous distribution of one number"),
        ({"shape": 2.0}, "use model.fix"),
        ({"shape": stats.gamma(2)}, "must be a NumPyro distribution"),
        ({"shape": dist.Poisson(2.0)}, "continuous distribution of one number"),
        ({"shape": dist.Gamma(np.ones(2), 1)}, "continuous distribution of one number"),
        ({"shape:kelvin": dist.Normal(0, 1)}, "fixes it at 0.5"),
        ({"shape": dist.Gamma(2, 3)}, "'scale' has none"),
        (dist.Gamma(2, 3), "priors takes a dict"),
        (ESTIMATES[:2], "at least three"),
        (ESTIMATES - 1, "row 0 is 0"),
        (ESTIMATES.assign(kelvin=350), "at_use=True"),
        (ESTIMATES.assign(time_power=0.5), "other units"),
        (ESTIMATES.add_prefix("my "), "its columns are"),
        (
            [ESTIMATES, {"scale": dist.ImproperUniform(dist.constraints.positive, (), ())}],
            "cannot be drawn from",
        ),
    ],
)
def test_bad_priors(given_priors, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.sample(MODEL.fix({"shape:kelvin": 0.5}), priors=given_priors)


def test_only_a_conjugate_likelihood_is_taken_for_one():
    def exact(known, name, law):
        model = MODEL.fix(known | {"shape:kelvin": 0.5})
        return conjugate(priors.resolve(model, None, {name: law}), model.prepare(leds()))

    assert exact({"shape": 2}, "scale", dist.InverseGamma(3, 2)).rate == pytest.approx(2 + 5 * 41.2)
    assert exact({"shape": 2}, "scale", dist.Gamma(3, 2)) is None
    assert exact({"scale": 1}, "shape", dist.Gamma(3, 2)) is None
    assert exact({"scale": 1}, "shape", dist.InverseGamma(3, 2)) is None


@pytest.mark.parametrize(
    "make",
    [
        lambda: dist.LogNormal(0.3, 2),
        lambda: dist.TruncatedNormal(1, 2, low=0),
        lambda: dist.LogUniform(0.1, 5),
        lambda: dist.TransformedDistribution(dist.Gamma(2, 3), dist.transforms.PowerTransform(-1.0)),
        lambda: dist.MixtureSameFamily(
            dist.Categorical(np.array([0.3, 0.7])), dist.LogNormal(np.arange(2.0))
        ),
        lambda: dist.ImproperUniform(dist.constraints.positive, (), ()),
    ],
)
def test_distributions_survive_json(make):
    with jax.enable_x64(True):
        law = make()
        term = priors.checked_prior(MODEL, "shape", law)
        text = json.dumps(encoding.encode("shape", term.distribution), allow_nan=False)
        loaded = priors.checked_prior(MODEL, "shape", encoding.decode(json.loads(text)))
        assert loaded.bounds == term.bounds
        assert float(loaded.distribution.log_prob(1.3)) == pytest.approx(float(law.log_prob(1.3)), rel=1e-12)


def stretched_beta(low, high):
    return stats.beta(2, 3, low, high - low).pdf


BETA = functools.partial(dist.Beta, 2.0, 3.0)
BOUNDED = {
    "affine": (lambda: moved(BETA(), AFFINE(0.05, 0.1)), (0.05, 0.15), stretched_beta(0.05, 0.15)),
    "negative scale": (lambda: moved(BETA(), AFFINE(3, -2)), (1, 3), stats.beta(3, 2, 1, 2).pdf),
    "negative scale and a domain": (
        lambda: moved(BETA(), AFFINE(3, -2, dist.constraints.unit_interval)),
        (1, 3),
        stats.beta(3, 2, 1, 2).pdf,
    ),
    "nested": (
        lambda: moved(
            moved(BETA(), AFFINE(1, 1)), transforms.ComposeTransform([AFFINE(0, 2), AFFINE(-1, 1)])
        ),
        (1, 3),
        stretched_beta(1, 3),
    ),
    "exp": (lambda: moved(dist.Uniform(0, 1), EXP), (1, np.e), stats.loguniform(1, np.e).pdf),
    "log": (lambda: moved(dist.Pareto(np.e, 2), EXP.inv), (1, np.inf), stats.expon(1, 0.5).pdf),
    "power": (
        lambda: moved(dist.Uniform(0, 1), transforms.PowerTransform(-0.5)),
        (1, np.inf),
        stats.pareto(2).pdf,
    ),
    "sigmoid": (
        lambda: moved(dist.Logistic(), transforms.SigmoidTransform(), AFFINE(1, 2)),
        (1, 3),
        stats.uniform(1, 2).pdf,
    ),
    "truncated": (
        lambda: moved(dist.TruncatedNormal(0, 1, high=1), AFFINE(2, -1)),
        (1, np.inf),
        stats.truncnorm(-1, np.inf, 2).pdf,
    ),
    "folded": (
        lambda: moved(dist.FoldedDistribution(dist.Normal(1, 1)), AFFINE(1, 1)),
        (1, np.inf),
        stats.foldnorm(1, 1).pdf,
    ),
    "mixture": (
        lambda: mixed(moved(BETA(), AFFINE(1, 1)), moved(BETA(), AFFINE(1.5, 2))),
        (1, 3.5),
        lambda x: 0.3 * stretched_beta(1, 2)(x) + 0.7 * stretched_beta(1.5, 3.5)(x),
    ),
    "moved mixture with a gap": (
        lambda: moved(mixed(dist.Uniform(0, 0.6), dist.Uniform(1, 2)), AFFINE(1, 1)),
        (1, 3),
        lambda x: 0.3 * stats.uniform(1, 0.6).pdf(x) + 0.7 * stats.uniform(2, 1).pdf(x),
    ),
    "mixture of one family": (
        lambda: dist.MixtureSameFamily(SHARES, moved(BETA(), AFFINE(np.array([1, 1.5]), 2))),
        (1, 3.5),
        lambda x: 0.3 * stretched_beta(1, 3)(x) + 0.7 * stretched_beta(1.5, 3.5)(x),
    ),
}


@pytest.mark.parametrize("case", BOUNDED)
def test_a_built_up_prior_has_its_true_bounds_and_density_also_when_loaded(case):
    make, bounds, density = BOUNDED[case]
    with jax.enable_x64(True):
        text = json.dumps(encoding.encode("shape", make()), allow_nan=False)
        points = np.linspace(bounds[0] - 0.01, min(bounds[1], 4) + 0.01, 13)
        log_density = jax.jit(
            jax.vmap(lambda each, x: each.log_densities(MODEL, x * np.ones(3))[0], (None, 0))
        )
        for law in (make(), encoding.decode(json.loads(text))):
            prior = priors.checked_prior(MODEL, "shape", law)
            assert prior.bounds == pytest.approx(bounds)
            assert np.exp(log_density(prior.density(MODEL), points)) == pytest.approx(
                density(points), rel=1e-9
            )


def test_a_negligible_tail_off_the_support_is_cut():
    law = moved(dist.Normal(), AFFINE(5, -1))
    assert priors.resolve(MODEL, MODEL.prepare(leds()), {"shape": law}).bounds()[:, 0].tolist() == [0, np.inf]


def test_a_users_own_distribution_is_not_stored_as_its_parent():
    class Gamma(dist.Gamma):
        def log_prob(self, value):
            return 2 * super().log_prob(value)

    with pytest.raises(dj.DegjaxError, match=r"prior of 'shape'.*cannot be stored"):
        encoding.encode("shape", Gamma(2.0, 3.0))
