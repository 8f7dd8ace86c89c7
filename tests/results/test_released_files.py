"""Files saved by release 0.1.0 load with the numbers that it computed from them.

Those numbers are in saved/v1_answers.json. Neither they nor the files may ever be written again.
"""

import json
from pathlib import Path

import pytest

import degjax as dj
from tests.helpers import LOAD
from tests.results.own import Geared, Walk

SAVED = Path(__file__).parent / "saved"
ANSWERS = json.loads((SAVED / "v1_answers.json").read_text("ascii"))
OWN = {"fit_own_process": Walk, "assumed_own_settings": Geared(LOAD, gain=2, time="power")}


def answers(result, threshold=None, method=None, **_):
    if isinstance(result, dj.Plan):
        return {"std_error": result.std_error, "value": result.value, "cost": result.cost}
    life = result.lifetime(threshold, method=method).quantile(0.1)
    found = {"params": result.params, "quantile": life.value, "lower": life.lower, "upper": life.upper}
    if isinstance(result, dj.Fit):
        found["std_errors"] = result.std_errors
        found["log_likelihood"] = result.model.log_likelihood(result.params, result.data)
    return found


#: The answers that rested on censoring small increments, which is not what a gauge does.
CORRECTED = {"fit_log_resolution": {"log_likelihood"}, "plan_step_in_hand": {"std_error"}}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_released_file_gives_the_released_numbers(name, tmp_path):
    result, expected = dj.load(SAVED / "v1" / f"{name}.json", OWN.get(name)), ANSWERS[name]
    found = answers(result, **expected)
    for key in expected.keys() - {"threshold", "method", *CORRECTED.get(name, ())}:
        assert found[key] == pytest.approx(expected[key], rel=1e-6), key
    dj.save(result, tmp_path / "again.json")
    assert repr(dj.load(tmp_path / "again.json", OWN.get(name))) == repr(result)


def test_a_released_fit_of_censored_increments_is_not_ranked_against_a_new_one():
    old = dj.load(SAVED / "v1" / "fit_log_resolution.json")
    assert old.log_likelihood == ANSWERS["fit_log_resolution"]["log_likelihood"]
    height = old.model.log_likelihood(old.params, old.data)
    new = dj.Fit.of(old.model, old.data, old.theta, old.theta_covariance, height)
    with pytest.raises(dj.ModelError, match="needs fitting again"):
        dj.likelihood_ratio(old, new)


def test_a_released_file_refuses_other_code():
    with pytest.raises(dj.ModelError, match="other values"):
        dj.load(SAVED / "v1" / "assumed_own_settings.json", Geared(LOAD, gain=3, time="power"))
