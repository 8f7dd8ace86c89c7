"""The unit of time follows values that are taken from data, and the readings of units in service."""

import pandas as pd
import pytest

import degjax as dj
from tests.life.test_time_unit import HEAT, fitted

pytestmark = pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")


def test_values_taken_from_a_fit_keep_its_unit_in_a_file(tmp_path):
    fit = fitted(time_unit="hours")
    for source in (fit, fit.with_params({"sigma": 2}), dj.sample(fit.model, priors=fit, chains=1, draws=8)):
        dj.save(source, tmp_path / "result.json")
        assert dj.load(tmp_path / "result.json").lifetime(50).time_unit == source.time_unit == "hours"
    assert "Time is in hours." in repr(fit.with_params({}))


def test_units_in_service_bring_their_own_unit():
    truth = dj.Wiener(HEAT).assume({"drift": 2, "drift:kelvin": 0.6, "sigma": 1.7})
    table = pd.DataFrame(
        {"unit": [1, 1, 2, 2], "age_days": [0, 5, 0, 4], "value": [0, 9, 0, 7], "kelvin": 298}
    )
    fleet = truth.remaining_life(dj.read(table, time="age_days"), 50)
    assert fleet.heading()[0].endswith(", in days")
    assert "in days" in repr(fleet.quantile(0.1)) and "value" in fleet.quantile(0.1)
    for source in (fitted("Hours"), fitted("Hours").with_params({})):
        with pytest.raises(dj.DataError, match=r"in days, but the (model|earlier ones) in hours"):
            source.remaining_life(dj.read(table, time="age_days"), 50)


def test_a_rated_stress_names_its_life_with_the_unit():
    rated = dj.rated_stress(fitted("Hours"), 20, 50)
    assert "life of 20 hours: " in repr(rated) and rated.name.endswith("life of 20")
