"""The failure-and-marker model's densities, simulator and information, against independent calculations."""

import itertools

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import degjax as dj
from degjax.core.schedules.schedule import Schedule
from degjax.data.failures import Failures
from degjax.families.marker import information
from degjax.families.marker.model import MarkerWiener
from degjax.numerics.precision import float64

HEAT = dj.Arrhenius("celsius", use=950, high=1400, unit="C")
TABLE_1 = {
    "drift": 0.00100476,
    "sigma": 0.0415931,
    "marker_drift": 0.00324773,
    "marker_sigma": 0.0456145,
    "correlation": 0.58937,
    "drift:celsius": 1.09876,
    "marker_drift:celsius": 1.09876,
}
TWO = ([1200, 1400], [400])
THREE = ([1100, 1400, 1250], [250, 420])
SCHEDULES = [([1200], []), TWO, THREE]

of_block = jax.jit(MarkerWiener.path_log_likelihoods, static_argnums=0)


@float64
def log_densities(schedule, params, time, failed, marker=np.nan):
    """Each unit's log-likelihood, in blocks of one shape so that little is compiled."""
    known = dj.MarkerWiener(HEAT, *schedule).assume(params)
    columns = np.broadcast_arrays(time, failed, marker)
    size = columns[0].size
    prepared = known.model.prepare(Failures(*(np.resize(each, max(size, 512)) for each in columns)))
    blocks = zip(prepared.conditions, prepared.observed, strict=True)
    values = np.concatenate([of_block(known.model.structure, known.theta, *block) for block in blocks])
    return values[:size].reshape(columns[0].shape)


def drifts(params, levels, name="drift"):
    return params[name] * np.exp(params[f"{name}:celsius"] * HEAT.standardise(levels))


def gauss(edges, order=24):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def times_within(begin, end):
    """A rule in the square root of the time since `begin`, in which the density is smooth."""
    roots, weights = gauss(np.linspace(0, np.sqrt(end - begin), 7))
    return begin + roots**2, 2 * roots * weights


def by_matrices(schedule, params, time, failed, marker):
    """The likelihood with the killed density pushed through each step on one dense grid of latent levels."""
    levels, changes = schedule
    sigma, spread, rho = params["sigma"], params["marker_sigma"], params["correlation"]
    begins = np.array([0, *changes])
    spent = np.clip(time - begins, 0, np.diff(begins, append=np.inf))
    grid, weights = gauss(1 - np.linspace(1, 0, 25) ** 2 * 10 * sigma * np.sqrt(time), 16)
    level, mass = np.zeros(1), np.ones(1)
    steps = [pair for pair in zip(drifts(params, levels), spent, strict=True) if pair[1] > 0]
    for drift, length in steps[:-1] if failed else steps:
        free = stats.norm.pdf(grid[:, None], level + drift * length, sigma * np.sqrt(length))
        untouched = -np.expm1(-2 * (1 - grid[:, None]) * (1 - level) / (sigma**2 * length))
        level, mass = grid, weights * ((free * untouched) @ mass)
    if failed:
        drift, length = steps[-1]
        shape = ((1 - level) / sigma) ** 2
        passage = stats.invgauss.pdf(length, (1 - level) / drift / shape, scale=shape)
        level, mass = np.ones(1), np.array([mass @ passage])
    if np.isnan(marker):
        return np.log(mass.sum())
    mean = spent @ drifts(params, levels, "marker_drift")
    mean = mean + rho * spread / sigma * (level - spent @ drifts(params, levels))
    return np.log(mass @ stats.norm.pdf(marker, mean, spread * np.sqrt(time * (1 - rho**2))))


def whitmore(params, level, time, failed, marker):
    """The closed form under one stress, in 60 digits."""
    with mpmath.workdps(60):
        mu, nu = (mpmath.mpf(drifts(params, level, name)) for name in ("drift", "marker_drift"))
        sigma, spread, rho = (mpmath.mpf(params[name]) for name in ("sigma", "marker_sigma", "correlation"))
        t = mpmath.mpf(time)
        root, rest = mpmath.sqrt(t), mpmath.sqrt(1 - rho**2)
        if failed:
            mean = nu * t + rho * spread / sigma * (1 - mu * t)
            passage = mpmath.npdf(1, mu * t, sigma * root) / t
            return float(mpmath.log(passage * mpmath.npdf(marker, mean, spread * root * rest)))

        def from_source(origin):
            noise = marker - nu * t - rho * spread / sigma * origin
            below = mpmath.ncdf(1, origin + mu * t + rho * sigma / spread * noise, sigma * root * rest)
            return mpmath.npdf(noise, 0, spread * root) * below

        return float(mpmath.log(from_source(0) - mpmath.exp(2 * mu / sigma**2) * from_source(2)))


def test_reference_chances_and_densities():
    survival = np.exp(log_densities(TWO, TABLE_1, [400, 700], False))
    # The parameters are given to six digits, which moves the sixth digit of a chance.
    assert [1 - survival[0], survival[1]] == pytest.approx([0.560602, 0.159856], abs=1e-6)
    density = np.exp(log_densities(TWO, TABLE_1, [200, 450, 650], True))
    assert density == pytest.approx([0.00202248, 0.00121663, 0.00066532], abs=1e-8)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("sigma", [0.0415931, 0.012])
def test_chances_add_to_one(schedule, sigma):
    params, edges = TABLE_1 | {"sigma": sigma}, [0, *schedule[1], 700]
    times, weights = np.hstack([times_within(*edges[k : k + 2]) for k in range(len(edges) - 1)])
    failing = weights @ np.exp(log_densities(schedule, params, times, True))
    markers, widths = gauss(np.linspace(-8, 18, 7))
    with_marker = widths @ np.exp(log_densities(schedule, params, 700, False, markers))
    assert failing + with_marker == pytest.approx(1, abs=1e-9)
    assert failing + np.exp(log_densities(schedule, params, 700, False)) == pytest.approx(1, abs=1e-9)
    joint = widths @ np.exp(log_densities(schedule, params, 500, True, markers))
    assert joint == pytest.approx(np.exp(log_densities(schedule, params, 500, True)), rel=1e-9)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("rho", [0.58937, -0.9])
def test_agrees_with_a_dense_grid(schedule, rho):
    params = TABLE_1 | {"correlation": rho, "marker_drift:celsius": 0.6}
    units = [
        (t, failed, y) for t in (130, 330, 480, 900) for failed in (True, False) for y in (t / 170, np.nan)
    ]
    expected = [by_matrices(schedule, params, *unit) for unit in units]
    assert log_densities(schedule, params, *zip(*units, strict=True)) == pytest.approx(expected, abs=1e-8)


@given(
    log_sigma=st.floats(-3.3, -0.5),
    rho=st.floats(-0.995, 0.995),
    first=st.floats(1, 600),
    log_length=st.floats(-6, 2.5),
    log_after=st.floats(-8, 2.5),
    score=st.floats(-3, 3),
)
def test_equal_levels_reduce_to_the_closed_form(log_sigma, rho, first, log_length, log_after, score):
    params = TABLE_1 | {"sigma": 10**log_sigma, "correlation": rho}
    changes = [first, first + 10**log_length]
    time = changes[1] + 10**log_after
    marker = drifts(params, 1200, "marker_drift") * time + score * params["marker_sigma"] * np.sqrt(time)
    expected = [whitmore(params, 1200, time, failed, marker) for failed in (True, False)]
    for schedule in (([1200], []), ([1200] * 2, changes[1:]), ([1200] * 3, changes)):
        found = log_densities(schedule, params, time, [True, False], marker)
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("sigma", [0.3, 0.04, 0.002])
@pytest.mark.parametrize("levels", [(1200, 1400), (1400, 1000)])
def test_cutting_steps_into_many_changes_nothing(sigma, levels):
    params = TABLE_1 | {"sigma": sigma}
    change = 0.95 / drifts(params, levels[0])
    cuts = change * np.array([1e-4, 0.5, 1 - 1e-7, 1, 1 + 1e-9, 1 + 1e-5, 1.001, 1.02, 1.05])
    many = ([levels[0]] * 4 + [levels[1]] * 6, cuts)
    time = np.concatenate([cuts[2:], cuts[2:] * (1 + 1e-11), change * np.array([1.01, 1.04, 1.2])])[:, None]
    units = time, [True, False, False], time * [0.007, 0.007, np.nan]
    expected = log_densities((levels, [change]), params, *units)
    assert log_densities(many, params, *units) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("after", [1e-9, 1e-3, 0.5, 20])
@pytest.mark.parametrize("sigma", [0.04, 0.001])
def test_failure_just_after_a_change(after, sigma):
    params, change = TABLE_1 | {"sigma": sigma}, 480
    (low, high), after = drifts(params, TWO[0]), (change + after) - change

    def integrand(gap):
        alive = stats.norm.pdf(1 - gap, low * change, sigma * np.sqrt(change))
        alive *= -np.expm1(-2 * gap / (sigma**2 * change))
        return alive * gap / after * stats.norm.pdf(gap, high * after, sigma * np.sqrt(after))

    width = 12 * sigma * np.sqrt(after)
    ends = max(high * after - width, 0), high * after + width
    expected = np.log(integrate.fixed_quad(integrand, *ends, n=200)[0])
    assert log_densities((TWO[0], [change]), params, change + after, True) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize(("clock", "gauge"), [(86400e3, 1e-9), (1e-7, 1e12)])
def test_units_only_shift_the_log_density(clock, gauge):
    factors = {"drift": 1 / clock, "sigma": clock**-0.5}
    factors |= {f"marker_{name}": gauge * factor for name, factor in factors.items()}
    scaled = {name: value * factors.get(name, 1) for name, value in TABLE_1.items()}
    time, failed = np.array([[100.0], [300], [421], [700]]), np.array([True, False])
    expected = (
        log_densities(THREE, TABLE_1, time, failed, time / 150) - np.log(gauge) - failed * np.log(clock)
    )
    schedule = THREE[0], np.multiply(THREE[1], clock)
    found = log_densities(schedule, scaled, time * clock, failed, time / 150 * gauge)
    assert found == pytest.approx(expected, abs=1e-9)


def simulated(schedule, params, units, seed=0):
    test = dj.StepLifeTest(schedule[0], units, 700, schedule[1])
    return dj.MarkerWiener(HEAT, *schedule).assume(params).simulate(test, seed=seed)


@float64
def keyed(schedule, params, units):
    """As `simulated`, from a hundred keys in one compiled program."""
    model, test = dj.MarkerWiener(HEAT), dj.StepLifeTest(schedule[0], units // 100, 700, schedule[1])
    runs = jax.vmap(lambda params, key: model.simulate(params, test, key), (None, 0))
    drawn = jax.jit(runs)(params, jax.random.split(jax.random.key(0), 100))
    return Failures(*(drawn[name].ravel() for name in ("time", "failed", "marker")))


@pytest.mark.parametrize(
    ("simulator", "schedule", "sigma"),
    [*itertools.product([simulated], SCHEDULES, [0.0415931, 0.004]), (keyed, TWO, 0.004)],
)
def test_simulation_follows_the_density(simulator, schedule, sigma):
    params, units = TABLE_1 | {"sigma": sigma}, 200_000
    data = simulator(schedule, params, units)
    assert (data.time[~data.failed] == 700).all()
    # Narrow bins after each change would show the bias of a simulator with a time step.
    edges = np.unique([*np.linspace(50, 700, 14), *np.add.outer(schedule[1], [0, 0.1, 1, 5]).ravel()])
    chances = -np.diff([1, *np.exp(log_densities(schedule, params, edges, False)), 0])
    counts = np.append(np.histogram(data.time[data.failed], [0, *edges])[0], (~data.failed).sum())
    usual = chances * units > 5
    statistic = ((counts - chances * units)[usual] ** 2 / (chances * units)[usual]).sum()
    assert stats.chi2.sf(statistic, usual.sum() - 1) > 1e-3
    assert counts[~usual].sum() < 30


@pytest.mark.parametrize("simulator", [simulated, keyed])
def test_simulated_survivors_have_the_right_markers(simulator):
    data = simulator(THREE, TABLE_1, 200_000)
    markers = np.linspace(-2, 11, 2001)
    density = np.exp(log_densities(THREE, TABLE_1, 700, False, markers))
    below = integrate.cumulative_trapezoid(density, markers, initial=0)
    assert (
        stats.kstest(data.marker[~data.failed], lambda y: np.interp(y, markers, below / below[-1])).pvalue
        > 1e-3
    )


def scores_of(schedule, params, *units):
    """Derivatives in the logarithm of each parameter, by central differences."""

    def at(name, factor):
        return log_densities(schedule, params | {name: params[name] * factor}, *units)

    return np.stack([(at(name, 1 + 1e-5) - at(name, 1 - 1e-5)) / 2e-5 for name in params], axis=-1)


def expectations(schedule, params):
    model = dj.MarkerWiener(HEAT, *schedule)
    steps = Schedule(1, HEAT.standardise(schedule[0])[:, None], np.diff([0, *schedule[1], 700.0]), 1.0)
    return information.reported(model, model.vector(params), steps)


def test_information_agrees_with_simulated_scores():
    units, data = 16384, simulated(TWO, TABLE_1, 16384)
    expected, sizes = expectations(TWO, TABLE_1), np.outer(*[list(TABLE_1.values())] * 2)
    for marker, matrix in ((data.marker, expected.information), (np.nan, expected.without_marker)):
        scores = scores_of(TWO, TABLE_1, data.time, data.failed, marker)
        products = scores[:, :, None] * scores[:, None]
        assert (np.abs(scores.mean(0)) <= 4 * scores.std(0) / np.sqrt(units)).all()
        assert (
            np.abs(products.mean(0) - matrix * sizes) <= 4 * products.std(0) / np.sqrt(units) + 1e-12
        ).all()


@pytest.mark.parametrize("changed", [{}, {"sigma": 0.01, "correlation": -0.95}])
def test_information_agrees_with_a_sum_over_outcomes(changed):
    params, edges = TABLE_1 | changed, np.array([0, *THREE[1], 700])
    times, spans = np.hstack([times_within(*edges[k : k + 2]) for k in range(3)])[:, None]
    # Hermite's rule is exact for the marker of a failure, which is normal.
    nodes, shares = (each[:, None] for each in np.polynomial.hermite_e.hermegauss(3))
    spent = np.clip(times[..., None] - edges[:-1], 0, np.diff(edges))
    rho, spread = params["correlation"], params["marker_sigma"]
    markers = (
        spent @ drifts(params, THREE[0], "marker_drift") + spread * np.sqrt(times * (1 - rho**2)) * nodes
    )
    markers += rho * spread / params["sigma"] * (1 - spent @ drifts(params, THREE[0]))
    failing = spans * np.exp(log_densities(THREE, params, times, True))
    last, widths = gauss(np.linspace(-4, 18, 9))
    surviving = widths * np.exp(log_densities(THREE, params, 700, False, last))
    scores = np.vstack(
        [
            scores_of(THREE, params, times, True, markers).reshape(-1, 7),
            scores_of(THREE, params, 700, False, last),
        ]
    )
    scores /= list(params.values())
    expected = (scores.T * np.append(failing * shares / shares.sum(), surviving)) @ scores
    found, scale = expectations(THREE, params), np.sqrt(np.outer(*[np.diag(expected)] * 2))
    assert found.information / scale == pytest.approx(expected / scale, abs=1e-6)
    assert found.failing == pytest.approx(failing.reshape(3, -1).sum(1), abs=1e-9)
    assert found.surviving == pytest.approx(surviving.sum(), abs=1e-9)


@given(
    log_sigma=st.floats(-3, -0.5),
    slope=st.floats(0, 2),
    first=st.floats(0.01, 600),
    log_length=st.floats(-5, 1.99),
    order=st.permutations([1100, 1250, 1400]),
)
def test_planned_chances_add_to_one(log_sigma, slope, first, log_length, order):
    params = TABLE_1 | {"sigma": 10**log_sigma, "drift:celsius": slope}
    found = expectations((order, [first, first + 10**log_length]), params)
    assert found.failing.sum() + found.surviving == pytest.approx(1, abs=1e-8)
    assert np.isfinite(found.information).all()


def test_log_likelihood_differentiates_from_outside():
    model, data = dj.MarkerWiener(HEAT, *TWO), simulated(TWO, TABLE_1, 30)
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(model.log_likelihood))(TABLE_1, data)
    expected = scores_of(TWO, TABLE_1, data.time, data.failed, data.marker).sum(0)
    assert [float(gradient[name]) * TABLE_1[name] for name in TABLE_1] == pytest.approx(expected, abs=1e-6)


@float64
def test_information_differentiates_in_the_parameters_and_the_schedule():
    model = dj.MarkerWiener(HEAT)

    def log_determinant(point):
        params, steps = (
            dict(zip(TABLE_1, point[:7], strict=True)),
            Schedule(1, point[7:9, None], point[9:], 1.0),
        )
        return jax.numpy.linalg.slogdet(model.information(params, steps))[1]

    point = np.array([*TABLE_1.values(), 0.6, 1, 400, 300])
    factors = 1 + 1e-5 * np.vstack([np.zeros(11), np.eye(11), -np.eye(11)])
    values, slopes = jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(log_determinant)))(point * factors))
    assert slopes[0] * point == pytest.approx((values[1:12] - values[12:]) / 2e-5, rel=1e-4)


@float64
def test_life_quantile_has_the_right_hessian():
    def exact(drift, sigma):
        def below(t):
            sd = sigma * mpmath.sqrt(t)
            return mpmath.ncdf(drift * t, 1, sd) + mpmath.exp(2 * drift / sigma**2) * mpmath.ncdf(
                -drift * t, 1, sd
            )

        return mpmath.findroot(lambda t: below(t) - 0.1, 160)

    def quantile(point):
        return dj.MarkerWiener(HEAT).life_quantile(TABLE_1 | {"drift": point[0], "sigma": point[1]}, 0.1)

    point = np.array([TABLE_1["drift"], TABLE_1["sigma"]])
    expected = [float(mpmath.diff(exact, point, orders)) for orders in ((2, 0), (1, 1), (1, 1), (0, 2))]
    assert jax.jit(jax.hessian(quantile))(point).ravel() == pytest.approx(expected, rel=1e-7)
