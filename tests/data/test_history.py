"""Fits under ramps and logged stress, against exposures integrated here."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degjax as dj
from degjax.core import ramps
from degjax.core.timeline import whole_timeline
from degjax.inference.bayes.merging import merged
from degjax.numerics.recombination import MOST_POINTS

HEAT = dj.Arrhenius("celsius", use=25, high=125, unit="C")
VOLTS = dj.PowerLaw("volts", use=5, high=20)
GAMMA = dj.Gamma(HEAT)
TRUTH = {"shape": 10.0, "scale": 0.05, "shape:celsius": 4.0}
TIMES = np.array([0.0, 3, 6, 10])


def ramped(rises=(10, 5), units=6, seed=0):
    """Readings of a gamma process under ramps from 25 °C, and their log-likelihood."""
    rng, parts, total = np.random.default_rng(seed), [], 0.0
    for oven, rise in enumerate(rises):
        ages = [
            integrate.quad(lambda t, r=rise: np.exp(4 * HEAT.standardise(25 + r * t)), 0, end)[0]
            for end in TIMES
        ]
        for unit in range(units):
            gains = rng.gamma(10 * np.diff(ages), 0.05)
            total += stats.gamma.logpdf(gains, 10 * np.diff(ages), scale=0.05).sum()
            columns = {"time": TIMES, "value": np.append(0, gains.cumsum()), "celsius": 25 + rise * TIMES}
            parts.append(pd.DataFrame({"unit": oven * units + unit, "oven": oven} | columns))
    return pd.concat(parts, ignore_index=True), total


def ovens(**options):
    log = {"oven": [0, 0, 1, 1], "hours": [0, 10, 0, 10], "celsius": [25, 125, 25, 75]}
    return dj.History(log, time="hours", between="ramps", unit="oven", **options)


def ages(model, data, slopes):
    timeline, places = whole_timeline(model, data)
    spent = np.where(np.diff(timeline.unit, prepend=-1), timeline.time, np.diff(timeline.time, prepend=0))
    gained = pd.Series(spent * np.exp(timeline.levels[timeline.level] @ slopes))
    return gained.groupby(timeline.unit).cumsum().to_numpy()[places]


def test_a_ramp_has_its_likelihood_however_it_is_given(tmp_path):
    table, expected = ramped()
    bare = table.drop(columns="celsius")
    own = dj.History(table[["unit", "time", "celsius"]], between="ramps")
    for data in (
        dj.read(table, between="ramps"),
        dj.read(dj.read(table), between="ramps"),
        dj.read(dj.read(bare, history=ovens()), direction="up"),
        dj.read(bare, history=own),
    ):
        assert GAMMA.log_likelihood(TRUTH, data) == pytest.approx(expected, abs=1e-4)
        fit = dj.fit(GAMMA, data, check=False)
        dj.save(fit, tmp_path / "fit.json")
        assert GAMMA.log_likelihood(TRUTH, dj.load(tmp_path / "fit.json").data) == pytest.approx(
            expected, abs=1e-4
        )
    assert fit.params["shape"] * fit.params["scale"] == pytest.approx(0.5, rel=0.1)
    with pytest.raises(dj.ModelError, match="changes between readings"):
        fit.lack_of_fit()


def test_only_a_ramp_that_is_read_as_steps_warns():
    table, _ = ramped()
    with pytest.warns(dj.ModelWarning, match='looks like a ramp.*between="ramps"'):
        dj.fit(GAMMA, dj.read(table), check=False)
    assert not ramps.cautions(GAMMA, dj.read(table, between="steps"))
    later = np.arange(1, 5)
    assert ramps.cautions(
        GAMMA, dj.read({"unit": 1, "time": later, "value": later, "celsius": 25 + 20 * later})
    )
    rng = np.random.default_rng(0)
    for steps in ([85] * 12, [65] * 4 + [85] * 4 + [105] * 4, [45, 45, 65, 85, 105], [25, 65, 65, 85, 85]):
        for jitter in (0, 0.3, 2):
            time = np.tile(np.arange(len(steps)), 8)
            levels = np.tile(steps, 8) + rng.normal(0, jitter, len(time))
            frame = {"unit": np.arange(8).repeat(len(steps)), "time": time, "value": time, "celsius": levels}
            assert not ramps.cautions(GAMMA, dj.read(frame))


@pytest.mark.parametrize("seed", range(12))
def test_any_log_keeps_its_exposure(seed):
    rng, both = np.random.default_rng(seed), seed % 3 == 0
    between, rows = ("steps", "ramps")[seed % 2], int(rng.choice([5, 300, 20_000]))
    time = np.append(0, np.cumsum(rng.exponential(1, rows)))
    swing = rng.choice([1, 10, 45]) * np.sin(time / rng.choice([0.5, rows / 5]))
    log = {
        "time": time,
        "celsius": 75 + swing + rng.normal(0, 1, rows + 1),
        "volts": rng.uniform(9, 12, rows + 1),
    }
    read = np.sort(rng.uniform(0, time[-1], (4, 5)), axis=1).ravel()
    table = {"unit": np.arange(4).repeat(5), "time": read, "value": read}
    data = dj.read(table, start=0, history=dj.History(log, between=between))
    stresses, slopes = [HEAT, VOLTS][: 1 + both], rng.uniform(-2, 12, 1 + both)
    model = dj.Wiener(*stresses, time=("linear", "power")[seed % 4 == 1])
    cuts = np.union1d(time, read)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    at = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
    exponent = 0.0
    for stress, slope in zip(stresses, slopes, strict=True):
        own = log[stress.column]
        level = np.interp(at, time, own) if between == "ramps" else own[np.searchsorted(time, at) - 1]
        exponent += slope * stress.standardise(level)
    exact = np.interp(read, cuts[1:], np.cumsum(np.exp(exponent) @ weights / 2 * np.diff(cuts)))
    np.testing.assert_allclose(ages(model, data, slopes), exact, 1e-5 if both else 1e-6)
    assert len(whole_timeline(model, data)[0].unit) <= 20 * (4 * MOST_POINTS + 1)


def test_cycles_timestamps_and_a_ramp_from_nothing():
    table, hot = {"unit": 1, "time": [0, 30, 50], "value": [0, 1, 2]}, np.exp(4.0)
    cycle = dj.History({"duration": [8, 16], "celsius": [125, 25]}, repeat=True)
    np.testing.assert_allclose(
        ages(GAMMA, dj.read(table, history=cycle), [4]), [0, 14 * hot + 16, 18 * hot + 32]
    )
    when = pd.Timestamp("2024-03-01") + pd.to_timedelta([0, 24, 48], "h")
    log = dj.History({"when": when, "celsius": [125, 25, None]}, time="when")
    late = {
        "unit": [1, 1, 2, 2],
        "time": when[0] + pd.to_timedelta([0, 30, 20, 40], "h"),
        "value": [0, 1, 0, 1],
    }
    data = dj.read(late, time_unit="hours", origin="unit", history=log)
    np.testing.assert_allclose(ages(GAMMA, data, [4]), [0, 24 * hot + 6, 0, 4 * hot + 16])
    with pytest.raises(dj.DataError, match=r"History\(\.\.\., origin=\)"):
        dj.read(table, time_unit="hours", history=log)
    rising = dj.read({"unit": 1, "time": [0, 1], "value": [0, 1], "volts": [0, 20]}, between="ramps")
    assert ages(dj.Gamma(VOLTS), rising, [3 * np.log(4)])[1] == pytest.approx(4**3 / 4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda t: dj.read(t, history=dj.History({"time": [0, 9], "celsius": 50})),
            "does not cover.*to 10.*to 9",
        ),
        (lambda t: dj.read(t, history=dj.History({"time": [2, 10], "celsius": 50})), "does not cover"),
        (lambda t: dj.read(t.assign(oven=7), history=ovens()), "no rows for oven 7"),
        (
            lambda t: dj.read(t, history=dj.History({"time": [0, 10, 0, 10], "celsius": 50})),
            "two rows at one time",
        ),
        (
            lambda t: dj.read(t, history=dj.History({"time": [0, 5, 10], "celsius": [50, None, 50]})),
            "empty in row 1",
        ),
        (lambda t: dj.read(t, history=t), "must be a dj.History"),
        (lambda t: dj.read(t, between="ramp"), '"steps" or "ramps"'),
        (lambda t: dj.read(t, between="ramps", unit=None), "each specimen has only one"),
        (lambda t: dj.read(t[t["time"] > 0], between="ramps", start=0), "not known at time 0"),
        (lambda t: dj.History({"duration": [1, -1], "celsius": 50}), "negative"),
        (lambda t: dj.History({"duration": [1, 1], "celsius": 50}, between="ramps"), "time of each corner"),
        (lambda t: dj.History({"hours": [1, 1], "celsius": 50}), "Name one column"),
        (lambda t: dj.History({"time": [1], "celsius": 50}), "spans no time"),
    ],
)
def test_what_cannot_be_meant_is_refused(make, message):
    with pytest.raises(dj.DataError, match=message):
        GAMMA.prepare(make(ramped()[0]))


def test_an_analysis_and_specimens_recover_the_rate():
    table = ramped(units=12)[0]
    assert dj.analyse(dj.read(table, between="ramps"), HEAT).params["rate"] == pytest.approx(0.5, rel=0.08)
    with pytest.warns(dj.ModelWarning) as warned:
        dj.analyse(dj.read(table), HEAT)
    assert "looks like a ramp" in str(warned[0].message)
    specimens = dj.read(table.drop(columns=["unit", "celsius"]), unit=None, history=ovens())
    assert dj.analyse(specimens, HEAT).params["rate"] == pytest.approx(0.5, rel=0.12)


def test_an_update_keeps_ramps_and_joins_logs():
    table, expected = ramped()
    early, bare = table["time"] < 7, table.drop(columns="celsius")
    logs = [
        dj.History(rows[["oven", "time", "celsius"]].drop_duplicates(), between="ramps", unit="oven")
        for rows in (table[early], table)
    ]
    longer = dj.read(bare, history=ovens())
    for old, new in (
        (dj.read(table[early], between="ramps"), table[~early]),
        (dj.read(bare[early], history=ovens()), bare[~early]),
        (dj.read(bare[early], history=logs[0]), dj.read(bare, history=logs[1])),
    ):
        assert GAMMA.log_likelihood(TRUTH, merged(GAMMA, old, new)) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(dj.DataError, match="neither repeats nor continues"):
        merged(GAMMA, dj.read(bare[early], history=logs[0]), longer)
    with pytest.raises(dj.DataError, match="the same way"):
        merged(GAMMA, dj.read(table[early]), dj.read(table, between="ramps"))
