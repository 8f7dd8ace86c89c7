"""The optimum before rounding, and that Optax and autodiff are what find it."""

import jax
import numpy as np
import optax
import pytest
from pytest import approx
from scipy.optimize import minimize

from benchmarks import launches
from degjax.numerics import batching
from tests.planning import oracle
from tests.planning.papers import HE, LIM, YAN, quiet

pytestmark = quiet


def test_it_is_the_optimum_that_scipy_finds_over_real_counts():
    plan = LIM.plan(budget=2000)
    gradient = LIM.criterion.linearise(LIM.source, LIM.source.theta[None])[1][0]

    def loss(point):
        low, share, readings, interval = point
        units = (2000 - 2.7 * readings * interval) / (30 + 1.9 * readings) * np.array([share, 1 - share])
        each = oracle.increment_information("gamma", LIM.source.params, np.array([low, 1]), interval)
        return np.log(oracle.variance(readings * np.tensordot(units, each, 1)[None], gradient)[0])

    best = minimize(loss, [0.1, 0.4, 20, 8], bounds=[(0, 1), (0.1, 0.9), (1, 40), (1, 12)], tol=1e-13)
    relaxed = plan.relaxed
    assert relaxed.attrs["std_error"] == approx(np.exp(best.fun / 2), rel=1e-6)
    assert relaxed["mA"].tolist() == approx([10 * 4 ** best.x[0], 40], rel=1e-3)
    assert relaxed[["share", "readings", "interval"]].iloc[0].tolist() == approx(best.x[1:], rel=1e-2)


@pytest.mark.parametrize(("paper", "budget"), [(LIM, 500), (LIM, 200_000), (HE, 2000), (YAN, None)])
def test_it_bounds_what_rounding_lost(paper, budget):
    plan = paper.plan(budget=budget)
    relaxed = plan.relaxed
    assert relaxed["share"].sum() == approx(1) and (relaxed["share"] >= 0).all()
    assert 0.9 * plan.std_error < relaxed.attrs["std_error"] <= plan.std_error
    assert (relaxed.attrs["std_error"] / plan.std_error) ** 2 == approx(plan.efficiency)


def test_it_is_worse_when_the_updates_of_optax_are_disabled(monkeypatch):
    def relaxed_error():
        # It is never worse than the rounded plan, so the budget is one at which rounding loses 4 %.
        return LIM.plan(budget=200).relaxed.attrs["std_error"]

    with_optax = relaxed_error()
    monkeypatch.setattr(optax, "apply_updates", lambda points, updates: points)
    monkeypatch.setattr(batching, "_program", traced_afresh(batching._program, "descend"))
    assert relaxed_error() > 1.01 * with_optax


def traced_afresh(programs, name):
    """A stand-in for the store of compiled programs, in which the one of this `name` is new."""
    own = {}

    def program(function, *rest):
        if function.__name__ != name:
            return programs(function, *rest)
        return own.setdefault(rest, programs.__wrapped__(function, *rest))

    return program


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="counts the events of a CPU's trace")
def test_all_starts_descend_in_one_launch():
    assert launches.relaxation(LIM.plan(budget=2000)) == 1
