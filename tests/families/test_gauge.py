"""Detection limits, failed units and repeats, against SciPy on the single readings."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import degjax as dj
from degjax.inference.bayes.merging import merged

STATUS, COUNT, SPREAD = "value: status", "value: repeats", "value: repeat sd"
TIMES = np.arange(9.0)


def lines(seed=0, units=8, noise=0.1, wander=0.0):
    """Units that wear at about 1 from 0."""
    rng = np.random.default_rng(seed)
    wear = rng.lognormal(0, 0.15, (units, 1)) * TIMES
    wear[:, 1:] += wander * rng.standard_normal((units, 8)).cumsum(1) + noise * rng.standard_normal(
        (units, 8)
    )
    return pd.DataFrame(
        {"unit": np.repeat(np.arange(units), 9), "time": np.tile(TIMES, units), "value": wear.ravel()}
    )


def limited(table, low=-np.inf, high=np.inf):
    status = np.select([table["value"] < low, table["value"] > high], ["below", "above"], "")
    return table.assign(value=table["value"].clip(low, high), **{STATUS: status})


def singles(table, sd, seed=0):
    rng = np.random.default_rng(seed)
    raw = table.loc[table.index.repeat(rng.integers(1, 5, len(table)))]
    return raw.assign(value=raw["value"] + sd * rng.standard_normal(len(raw)))


def means(raw):
    grouped = raw.groupby(["unit", "time"], as_index=False)["value"]
    return grouped.agg(**{"value": "mean", COUNT: "count", SPREAD: "std"})


def dead(table, when):
    """`when` maps a unit to the time from which its cells say that it failed."""
    gone = table["time"] >= table["unit"].map(when)
    return table.assign(
        value=table["value"].mask(gone), **{STATUS: np.where(gone, "failed", table.get(STATUS, ""))}
    )


def quietly(call, *arguments, **options):
    """The result, and all that was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **options), " ".join(str(each.message) for each in caught)


def everything():
    raw = singles(lines(noise=0, wander=0.1), 0.1)
    return dead(limited(means(raw), 1.5), {3: 4})


# Limits


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_limit_at_time_0_is_no_start(transform):
    data = dj.read(limited(lines(), 1.5), transform=transform)
    assert (data.start, data.direction) == (None, "up")
    assert 1.5 not in [*data.increments.before, *data.increments.after, *data.summary()["first_value"]]
    assert f"{data.below.sum()} below a limit" in repr(data)
    with pytest.raises(dj.DataError, match=r"below 1\.5.*start=.*dj.Mixed"):
        dj.fit(dj.Wiener(), data)


@given(st.integers(0, 10_000), st.floats(0.5, 6), st.sampled_from([1, -1]))
def test_increments_are_those_of_the_measured_readings(seed, limit, sign):
    table = lines(seed, units=3)
    hidden = table["value"] < limit
    table["value"] *= sign
    data = quietly(dj.read, limited(table, **{"low" if sign > 0 else "high": sign * limit}), start=0)[0]
    kept = (
        quietly(dj.read, table.assign(value=table["value"].mask(hidden)), start=0)[0]
        if not hidden.all()
        else data
    )
    assert all(map(np.array_equal, data.increments, kept.increments))
    assert data.direction in ("up" if sign > 0 else "down", *[None] * bool(hidden.all()))


def test_specimens_have_the_exact_likelihood_on_both_sides():
    table = limited(lines(noise=0.5).assign(value=lambda t: 10 - t["value"]), 3, 9)
    mean, status = 10.1 - 0.9 * table["time"], table[STATUS]
    law = stats.norm(mean, 0.8)
    terms = np.select(
        [status == "below", status == "above"], [law.logcdf(3), law.logsf(9)], law.logpdf(table["value"])
    )
    data = dj.read(table.drop(columns="unit"), unit=None)
    found = dj.Destructive().log_likelihood({"start": 10.1, "rate": 0.9, "error_sd": 0.8}, data)
    assert found == pytest.approx(terms.sum(), rel=1e-10)


def test_a_path_has_the_integral_over_limits_and_single_readings_as_likelihood():
    table = lines(units=3, noise=0).query("time > 0")
    raw = singles(table[table["value"].between(2.5, 7)], 0.2)
    hidden = limited(table[~table["value"].between(2.5, 7)], 2.5, 7)

    def chance(z, unit):
        rate, own, lost = np.exp(0.15 * z), raw[raw["unit"] == unit], hidden[hidden["unit"] == unit]
        beyond = np.where(lost[STATUS] == "below", 1, -1) * (lost["value"] - rate * lost["time"]) / 0.2
        return stats.norm.pdf(np.append((own["value"] - rate * own["time"]) / 0.2, z)).prod() * (
            stats.norm.cdf(beyond).prod() / 0.2 ** len(own)
        )

    grid = np.linspace(-3, 3, 121)
    wanted = sum(np.log(integrate.trapezoid([chance(z, unit) for z in grid], grid)) for unit in range(3))
    data = dj.read(pd.concat([means(raw), hidden]), start=0)
    assert dj.Path().log_likelihood({"rate": 1, "rate_sd": 0.15, "error_sd": 0.2}, data) == pytest.approx(
        wanted, abs=1e-4
    )


def test_a_mixed_model_has_the_chance_of_its_limits_given_the_other_readings():
    table = limited(lines(units=3, noise=0.2, wander=0.3), 2.5).query("time > 0")
    time, same = table["time"].to_numpy(), np.equal.outer(*[table["unit"].to_numpy()] * 2)
    covariance = same * (0.09 * np.minimum.outer(time, time) + 0.01 * np.outer(time, time)) + 0.04 * np.eye(
        len(time)
    )
    covariance += 0.15**2 * (np.equal.outer(time, time) + 1)
    lost, miss = (table[STATUS] != "").to_numpy(), table["value"].to_numpy() - 1.1 * time
    seen, cross = covariance[np.ix_(~lost, ~lost)], covariance[np.ix_(lost, ~lost)]
    gain = np.linalg.solve(seen, cross.T).T
    rest = stats.multivariate_normal(
        gain @ miss[~lost], covariance[np.ix_(lost, lost)] - gain @ cross.T, seed=0
    )
    wanted = stats.multivariate_normal(cov=seen).logpdf(miss[~lost]) + rest.logcdf(miss[lost])
    values = {"rate": 1.1, "sigma": 0.3 / 1.1**0.5, "unit_cv": 0.1 / 1.1, "error_sd": 0.2, "offset_sd": 0.15}
    found = dj.Mixed(unit_variation=True, offsets=True).log_likelihood(values, dj.read(table, start=0))
    assert lost.sum() > 4
    assert found == pytest.approx(wanted, abs=0.01)


def test_a_process_bridges_early_limits_and_refuses_the_rest():
    table = lines(noise=0, wander=0.2)
    data = quietly(dj.read, limited(table, 2.5), start=0)[0]
    fit, said = quietly(dj.fit, dj.Wiener(), data, check=False)
    assert f"{(data.below & (data.time > 0)).sum()} reading(s) that are only a limit were left out" in said
    assert fit.params["drift"] == pytest.approx(table.query("time == 8")["value"].mean() / 8)
    with pytest.raises(dj.DataError, match="cannot use such a reading"):
        dj.fit(dj.Wiener(measurement_error=True), data)
    with pytest.raises(dj.DataError, match=r"above 7 .*last reading"):
        dj.fit(dj.Wiener(), dj.read(limited(table, high=7)))
    with pytest.raises(dj.DataError, match="no wear was measured"):
        dj.analyse(dj.read(limited(table, 50)))
    with pytest.raises(dj.DataError, match=r"last reading of unit 0.*only a limit"):
        fit.remaining_life(limited(table.head(2), 2.5), 10)


def test_an_analysis_uses_limits_and_sets_an_impossible_one_aside():
    table = lines(units=16, wander=0.1)
    whole = quietly(dj.analyse, dj.read(table))[0]
    table.loc[7, "value"] = 0
    study = quietly(dj.analyse, quietly(dj.read, limited(table, 3.5), start=0)[0])[0]
    assert abs(study.params["rate"] - whole.params["rate"]) < 0.02
    assert study.set_aside[["unit", "time"]].to_numpy().tolist() == [[0, 7]]
    assert "it is below 3.5" in " ".join(study.findings)
    assert abs(study.residuals()["residual"].std() - 1) < 0.25


# Repeats


@pytest.mark.parametrize("family", ["mixed", "wiener"])
def test_the_likelihood_is_that_of_all_single_readings(family):
    raw, wanted = singles(lines(units=3, wander=0.2), 0.3), 0.0
    for _, own in raw.groupby("unit"):
        time, miss = own["time"].to_numpy(), own["value"].to_numpy() - own["time"].to_numpy()
        covariance = 0.04 * np.minimum.outer(time, time) + 0.09 * np.eye(len(time))
        if family == "mixed":
            wanted += stats.multivariate_normal(
                cov=covariance + 0.25 + 0.01 * np.equal.outer(time, time)
            ).logpdf(miss)
        else:  # the start is not known, so only differences count
            steps = np.diff(np.eye(len(time)), axis=0)
            wanted += stats.multivariate_normal(cov=steps @ covariance @ steps.T).logpdf(steps @ miss)
    model, values = {
        "mixed": (
            dj.Mixed(start_variation=True, setup_error=True),
            {"rate": 1, "start": 0, "start_sd": 0.5, "setup_sd": 0.1},
        ),
        "wiener": (dj.Wiener(measurement_error=True), {"drift": 1}),
    }[family]
    values, data = values | {"sigma": 0.2, "error_sd": 0.3}, dj.read(means(raw))
    assert model.log_likelihood(values, data) == pytest.approx(wanted, rel=1e-9)
    within = raw["value"] - raw.groupby(["unit", "time"])["value"].transform("mean")
    assert data.repeatability == pytest.approx((np.sqrt(within @ within / (len(raw) - 27)), len(raw) - 27))

    # Simulated repeats of the test have the same law, in their means and within repeats.
    bound = model.for_data(data)
    prepared = bound.prepare(data)
    drawn = prepared.draw_values(np.asarray(bound.vector(values)), np.random.default_rng(0), 4000)
    assert drawn.repeats.squares.sum(1).mean() == pytest.approx(0.09 * (len(raw) - 27), rel=0.02)
    share = 1 / data.repeats
    spread = (
        0.26 + 0.04 * data.time + 0.09 * share
        if family == "mixed"
        else 0.04 + 0.09 * (share[1:] + share[:-1])[data.time[1:] > 0]
    )
    assert drawn[0].var(0) == pytest.approx(spread, rel=0.1)


def test_a_model_with_no_noise_is_warned_and_stays_comparable():
    raw = singles(lines(noise=0, wander=0.1), 0.3)
    data = dj.read(means(raw))
    fit, said = quietly(dj.fit, dj.Wiener(), data, check=False)
    assert "has no gauge noise" in said and "measurement_error=True" in said
    bare = dj.fit(dj.Wiener(), dj.read(means(raw)[["unit", "time", "value"]]), check=False)
    within = 0.0
    for _, own in raw.groupby(["unit", "time"])["value"]:
        law = stats.norm(own.mean(), data.repeatability.sd)
        within += law.logpdf(own).sum() - stats.norm(0, law.std() / len(own) ** 0.5).logpdf(0)
    assert fit.params == pytest.approx(bare.params)
    assert fit.log_likelihood == pytest.approx(bare.log_likelihood + within)


def test_an_analysis_tells_the_noise_of_one_reading_from_that_between_visits():
    for between in (0.0, 0.4):
        raw = singles(lines(units=16, noise=between, wander=0.1), 0.1)
        raw.iloc[np.flatnonzero(raw.duplicated(["unit", "time"]))[20], 2] += 10
        study = quietly(dj.analyse, dj.read(means(raw)))[0]
        assert "as when one is mistyped" in " ".join(study.findings)
        assert study.params["error_sd"] == pytest.approx(0.1, rel=0.15)
        assert study.params.get("setup_sd", 0) == pytest.approx(between, abs=0.08)
        assert ("understate" in " ".join(study.findings)) == bool(between)


@pytest.mark.thorough
def test_a_fit_warns_if_repeats_and_paths_disagree():
    for between in (0.0, 0.4):
        data = dj.read(means(singles(lines(noise=between).query("time > 0"), 0.1)), start=0)
        fit, said = quietly(dj.fit, dj.Path(), data)
        assert ("setup_error=True" in said) == bool(between)
    assert fit.checks(replicates=19, level=0.05).loc["repeats", "result"] == "failed"


# Failed units


def test_failed_units_are_named_and_judged_against_the_threshold():
    table = lines(noise=0, wander=0.1)
    worn = table[table["value"] > 7].groupby("unit")["time"].min().to_dict()
    for early in ({}, {2: 2, 5: 1}):
        data = dj.read(dead(table, worn | early))
        assert data.summary()["failed_by"].dropna().to_dict() == worn | early
        fit, said = quietly(dj.fit, dj.Wiener(), data, check=False)
        assert f"{len(worn | early)} of 8 units failed" in said and f"{len(worn | early)} failed: " in repr(
            data
        )
        said = quietly(fit.lifetime, 7)[1]
        assert (
            ("2 of 8 units (5 and 2) failed too soon" in said and "by time 1." in said) if early else not said
        )
    assert quietly(fit.remaining_life, dead(table.query("time < 4"), {2: 3}), 7)[0].failed.tolist() == [
        unit == 2 for unit in range(8)
    ]
    assert "failed_by" not in dj.read(table).summary()
    (marks,) = [each for each in dj.plot_paths(data).lines if each.get_label() == "found failed"]
    assert len(marks.get_xdata()) == len(worn | early)


# All together


def same_remarks(one, other):
    names = ("value", "below", "above", "repeats", "repeat_sd")
    read = ~np.isnan(one.value)
    alike = (np.allclose(getattr(one, name)[read], getattr(other, name)[read]) for name in names)
    return all(alike) and np.array_equal(one.failed, other.failed)


def test_remarks_survive_joining_saving_and_jax(tmp_path):
    table = everything()
    data, model = quietly(dj.read, table, start=0)[0], dj.Mixed()
    for cut in (3, 7):
        old = quietly(dj.read, table[table["time"] <= cut], start=0)[0]
        assert same_remarks(merged(model, old, table[table["time"] >= cut]), data)
    assert merged(model, data, table) is data
    with pytest.raises(dj.DataError, match="limit"):
        merged(model, data, table.assign(**{STATUS: table[STATUS].replace("below", "")}))
    assert same_remarks(jax.tree.map(lambda leaf: leaf + 0, data), data)

    study = quietly(dj.analyse, data)[0]
    dj.save(study, tmp_path / "study.json")
    loaded = dj.load(tmp_path / "study.json")
    assert same_remarks(loaded.data, study.data) and loaded.findings == study.findings
    assert all(
        words in " ".join(study.findings) for words in ("only a limit", "failed during", "repeats scatter")
    )


def test_specimens_keep_their_remarks_when_joined():
    table = dead(limited(lines(noise=0.5), 1, 7), {3: 8}).drop(columns="unit")
    whole = merged(dj.Destructive(), dj.read(table.head(30), unit=None), dj.read(table.tail(42), unit=None))
    assert same_remarks(whole, dj.read(table, unit=None))


@pytest.mark.thorough
def test_a_fit_with_limits_has_the_curvature_of_its_likelihood(tmp_path):
    data = quietly(dj.read, everything(), start=0)[0]
    fit = quietly(dj.fit, dj.Mixed(), data)[0]

    def height(step):
        return fit.model.log_likelihood(dict(zip(fit.params, fit.theta + step, strict=True)), data)

    for column in fit.covariance.to_numpy():
        step = 0.1 * column / np.sqrt(column @ np.linalg.solve(fit.covariance, column))
        assert height(step) + height(-step) - 2 * fit.log_likelihood == pytest.approx(-0.01, rel=0.02)
    with jax.enable_x64(True):
        assert jax.jit(fit.model.log_likelihood)(fit.params, data) == pytest.approx(fit.log_likelihood)
    assert "second way to fail" in quietly(fit.lifetime, 20)[1]
    dj.save(fit, tmp_path / "fit.json")
    assert dj.load(tmp_path / "fit.json").warnings == fit.warnings
