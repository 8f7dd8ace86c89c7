"""Absurd sizes are refused at once, and numerical failures become named errors."""

import functools
import inspect
import itertools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from benchmarks import tiny_tests
from degjax.core.schedules.counts import CountLimits
from degjax.numerics import caps
from degjax.numerics.guard import guarded

ROOT = Path(__file__).parents[1]
HEAT = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
DATA = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
TRUTH = dj.Wiener(HEAT).assume({"drift": 2, "drift:kelvin": 0.6, "sigma": 1.7})
LEVELS, AIM, COST = [323, 383], dj.Quantile(0.1, 50), dj.Cost(30, 2, 3)
ABSURD = [1e30, 10**400, -(10**5000), np.inf, np.nan]


@functools.cache
def fit():
    return dj.fit(dj.Wiener(HEAT), DATA, check=False)


def plan(test=None, cost=COST, **options):
    return dj.plan(TRUTH, test or dj.ConstantStress(2), AIM, cost=cost, trial=False, **options)


@functools.cache
def evaluated(units=3, readings=5):
    return dj.evaluate(TRUTH, dj.ConstantStress(LEVELS, units, 5 / readings, readings), AIM, cost=COST)


COUNTS = [
    ("replicates", lambda n: fit().estimate("drift", interval="bootstrap", replicates=n)),
    ("replicates", lambda n: fit().checks(replicates=n)),
    ("replicates", lambda n: fit().goodness_of_fit(n)),
    ("replicates", lambda n: evaluated().check(n)),
    ("chains", lambda n: dj.sample(dj.Wiener(HEAT), DATA, chains=n)),
    ("draws", lambda n: dj.sample(dj.Wiener(HEAT), DATA, draws=n)),
    ("warmup", lambda n: dj.sample(dj.Wiener(HEAT), DATA, warmup=n)),
    ("draws", lambda n: plan(budget=2000, draws=n)),
    ("draws", lambda n: dj.replacement_age(TRUTH.lifetime(50), 1, 10, draws=n)),
    ("paths", lambda n: dj.wear_limit(TRUTH, 50, planned=1, failure=9, interval=1, paths=n)),
    ("units", lambda n: dj.ConstantStress(LEVELS, n)),
    ("units", lambda n: dj.StepLifeTest(units=n)),
    ("levels", lambda n: dj.ConstantStress(n)),
    ("readings", lambda n: dj.StepStress(LEVELS, readings=[1, n])),
    ("readings", lambda n: dj.RampStress(readings=n)),
    ("min_readings", lambda n: dj.ConstantStress(min_readings=n)),
    ("max_units", lambda n: dj.DestructiveTest(max_units=n)),
    ("specimens", lambda n: dj.DestructiveTest([(383, 10, n)])),
]
OTHERS = [
    ("budget", lambda: plan(budget=1e30)),
    ("budget", lambda: plan(budget=10**400)),
    ("budgets", lambda: evaluated().precision_by_budget([1e30])),
    ("10,000,000 units", lambda: plan(budget=1e14, cost=dj.Cost(1e-3, 1e-3, 1e-3))),
    ("middle_share", lambda: plan(dj.ConstantStress(3, middle_share=1e-12), budget=2000)),
    ("over all levels", lambda: dj.ConstantStress(LEVELS, 9_000_000)),
    ("units × readings", lambda: TRUTH.simulate(dj.ConstantStress(LEVELS, 10**5, 1, 10**5))),
    ("replicates × ", lambda: evaluated(1000, 1000).check(10**6)),
    ("chains × draws", lambda: dj.sample(dj.Wiener(HEAT), DATA, chains=1000, draws=10**6)),
    ("changes", lambda: evaluated().sensitivity({"drift": range(1, 999), "sigma": range(1, 999)})),
    ("times", lambda: dj.ConstantStress(times=itertools.count())),
    ("levels", lambda: dj.StepStress(range(10**12))),
    ("values", lambda: fit().profile("drift", range(1, 10**12))),
    ("values of t", lambda: TRUTH.lifetime(50).reliability(range(10**12))),
    ("too large for a float", lambda: TRUTH.lifetime(50).hazard([10**400])),
]


def refuse_all():
    counted = [(name, lambda f=call, n=n: f(n)) for name, call in COUNTS for n in [1e9, *ABSURD]]
    for words, call in counted + OTHERS:
        with pytest.raises(dj.DegjaxError, match=words) as caught:
            call()
        assert "memory" not in str(caught.value)


@pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")
def test_absurd_sizes_are_refused_by_name():
    refuse_all()


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory")
def test_they_are_refused_within_4_gb():
    script = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (4 << 30,) * 2); "
    script += "from tests.test_limits import refuse_all; refuse_all()"
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], cwd=ROOT, check=True, timeout=200)


@pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")
def test_a_closed_form_takes_large_numbers():
    assert evaluated(3_000_000).std_error == pytest.approx(evaluated(3).std_error / 1000)
    # Prices in a small currency give the same plan.
    assert plan(budget=2e12, cost=dj.Cost(30e9, 2e9, 3e9)).test.units == plan(budget=2000).test.units


def test_the_manual_states_every_cap():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8").partition("## Tests and plans")[2]
    stated = re.findall(r"\| ([\d,e+]+) \|$", page, re.MULTILINE)
    assert sorted(stated) == sorted(
        caps.written(each.most) for each in vars(caps).values() if isinstance(each, caps.Cap)
    )


@given(st.lists(st.none() | st.integers(1, 40), min_size=3, max_size=3), st.floats(0.02, 0.95))
def test_the_fewest_units_of_a_compromise_are_those_that_counting_finds(units, share):
    def allowed(total):
        middle, ends = int(share * total + 1e-9), (units[0] or 1) + (units[2] or 1)
        return (middle == units[1] if units[1] else middle >= 1) and (
            total - middle == ends if units[0] and units[2] else total - middle >= ends
        )

    limits, fewest = CountLimits.of("units", units, 3), next(filter(allowed, range(1, 5000)), None)
    if fewest is None:
        with pytest.raises(dj.PlanError, match="No total"):
            limits.with_middle(share)
    else:
        assert limits.with_middle(share).low == fewest


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (np.linalg.cholesky, [-np.eye(2)], "singular"),
        (scipy.linalg.solve, [np.full((1, 1), np.nan), np.ones(1)], "too large or too small"),
        (pow, [10.0, 400], "too large or too small"),
        (divmod, [1, 0], "too large or too small"),
        (np.zeros, [10**17], "not enough memory"),
    ],
)
def test_a_numerical_failure_is_named_and_chained(function, arguments, words):
    with pytest.raises(dj.FitError, match=f"The fit could not be computed: .*{words}") as caught:
        guarded("The fit", dj.FitError)(function)(*arguments)
    assert not isinstance(caught.value.__cause__, dj.DegjaxError | None)


def test_slips_and_the_users_own_errors_come_through_as_they_are():
    with pytest.raises(ValueError, match="cannot reshape") as caught:
        guarded("The fit")(np.reshape)(np.ones(3), 2)
    assert not isinstance(caught.value, dj.DegjaxError)
    with pytest.raises(ZeroDivisionError):
        TRUTH.estimate(lambda params: params["drift"] * (1 / 0))
    with pytest.raises(np.linalg.LinAlgError):
        dj.evaluate(TRUTH, dj.ConstantStress(LEVELS, 3, 1, 5), dj.Target(lambda _: np.linalg.inv([[0.0]])))
    with pytest.warns(RuntimeWarning, match="divide by zero") as record:
        TRUTH.estimate(lambda params: params["drift"] + np.exp(np.log(0.0)))
    assert record[0].filename == __file__


def test_an_unexpected_overflow_is_one_warning_at_the_callers_line():
    before = np.geterr()
    with pytest.warns(dj.ModelWarning, match=r"\(overflow\)") as record:
        guarded("The answer")(np.exp)(np.full(3, 1000.0))
    assert [each.filename for each in record] == [__file__]
    assert np.geterr() == before
    assert list(inspect.signature(dj.fit).parameters) == ["model", "data", "check"]


@pytest.mark.parametrize(("column", "factor"), [("month", 1e-200), ("intensity", 1e200)])
def test_numbers_whose_squares_no_float_holds_are_refused(column, factor):
    table = pd.DataFrame(dj.datasets.led_step_stress())
    data = dj.read(table.assign(**{column: table[column] * factor}), time="month", value="intensity")
    for call in (lambda: dj.analyse(data, HEAT), lambda: dj.fit(dj.Gamma(HEAT), data)):
        with pytest.raises(dj.FitError, match=f"numbers in '{column}'"):
            call()


@pytest.mark.thorough
def test_tiny_tests_give_an_answer_or_a_named_error():
    rows = [tiny_tests.one_run("wiener", seed, []) for seed in range(1, 60) if seed % 7]
    assert set("\n".join(row["outcomes"] for row in rows).splitlines()) == {"answer", "refused"}
