"""The HTML page, read back as a browser would."""

import base64
import hashlib
import os
import warnings
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import InverseGamma

import degjax as dj
from degjax.reporting.page import evidence
from degjax.reporting.page.blocks import Text
from degjax.reporting.wording import chance
from tests.helpers import KELVIN, leds

QUICK = {"checks": False, "mean": False}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " | ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("style", "a"):
            self.texts.append(data.strip())

    def between(self, first, second):
        return " | ".join(self.texts[self.texts.index(first) + 1 : self.texts.index(second)])

    def pictures(self):
        """The text in each plot."""
        files = (base64.b64decode(link.partition(",")[2]) for link in self.links if link.startswith("data:"))
        return [" ".join(" ".join(ElementTree.fromstring(file).itertext()).split()) for file in files]


@pytest.fixture(scope="module")
def fit():
    return dj.fit(dj.Gamma(KELVIN), leds(), check=False)


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a page without its plots, which take most of the time."""
    monkeypatch.setattr(evidence, "picture", lambda caption, *_, **__: Text(caption))
    return lambda *results, **options: Page(dj.report(*results, tmp_path / "a.html", **(QUICK | options)))


def test_the_whole_page(fit, tmp_path):
    with pytest.warns(dj.PlanWarning):
        plan = dj.plan(
            fit,
            dj.ConstantStress(levels=[323, 383], time_step=1),
            dj.Quantile(0.1, threshold=50),
            cost=dj.Cost(per_unit=30, per_reading=2, per_time=40),
            budget=1000,
        )
    ranking = dj.compare([dj.Gamma(KELVIN), dj.Gamma(KELVIN).fix({"shape:kelvin": 0})], leds())
    style, figures = dict(matplotlib.rcParams), plt.get_fignums()
    path = dj.report(plan, ranking, [fit.lifetime(50), None], fit, str(tmp_path / "led.html"))
    page = Page(path)
    assert os.listdir(tmp_path) == ["led.html"]
    assert (dict(matplotlib.rcParams), plt.get_fignums()) == (style, figures)

    parts = ["The answer", "Figures", "Plots", "Checks", "Assumptions", "Work order", "Data and settings"]
    assert [text for text in page.texts if text in parts] == parts
    answer = page.between("The answer", "Plots")
    assert answer.startswith("B10 life at 298 K: 18 months; at least 13 months with 95 % confidence.")
    assert "B10 life | 18.1 months | 13.2 months | 24.8 months" in answer and "95 % Wald intervals" in answer
    assert "mean life (MTTF) | 21.8 months" in answer
    assert "tested from 323 K to 383 K, not at 298 K" in answer
    assert f"{plan.total_units} units for {plan.duration:g} months" in answer
    assert "Failed check, stress law" in answer
    assert all(text in answer for text in plan.warnings)
    assert "Gamma | 1 | 3 | 244.6 | 0 | 18.1 months" in page.between("Checks", "Assumptions")
    assert "A new unit reads 100." in page.between("Assumptions", "Work order")
    assert all(text in page.texts for text in plan.facts().values())

    assert len(page.pictures()) == 6
    assert all(link.startswith(("data:image/svg+xml;base64,", "#")) for link in page.links)
    assert not page.tags & {"script", "link", "iframe", "object"}


def test_users_text_stays_text(tmp_path):
    script, price = "<script>alert(1)</script>", '"><img src=x> $a^$ 温度 {{ 7 * 7 }}'
    table = dj.datasets.led_step_stress().rename(columns={"intensity": script, "month": price})
    table["unit"] = "<i>" + table["unit"].astype(str)
    data = dj.read(table, time=price, value=script)
    fit = dj.fit(dj.Gamma(KELVIN), data, check=False)
    results = fit.remaining_life(data, 50), dj.compare({"<u>ours": fit}), pd.DataFrame({"<s>": ["<q>"]})
    page = Page(dj.report(*results, path=tmp_path / "a.html", title="</title><b>", warnings="<hr>", **QUICK))
    assert not page.tags & {"script", "i", "u", "s", "q", "b", "hr"}
    assert "x" not in page.links
    assert {"</title><b>", "<hr>", "<i>1", "<u>ours", "<s>", "<q>"} <= set(page.texts)
    assert script in page.text
    assert price in page.text
    assert any(script in text and price in text for text in page.pictures())


def test_the_questions_are_the_users(fit, write):
    page = write(fit, threshold=50, quantiles=0.1, interval="profile")
    assert "13.1 months | 24.9 months" in page.text and "95 % profile interval" in page.text
    page = write(fit.lifetime(50, at={"kelvin": 330}), quantiles=(), times=[10], level=0.8)
    assert "Reliability at 10 months at 330 K |" in page.text
    assert "80 % Wald interval" in page.text
    assert "extrapolation" not in page.text


def test_a_required_life_is_judged(fit, write):
    assert "The required life of 16 months is not shown" in write(fit, threshold=50, required=16).text
    with pytest.raises(dj.DegjaxError, match="Give a lifetime"):
        write(fit, required=16)


def test_the_page_names_its_data_even_from_a_saved_fit(fit, write, tmp_path):
    dj.datasets.led_step_stress().to_csv(file := tmp_path / "leds.csv", index=False)
    checksum = hashlib.sha256(file.read_bytes()).hexdigest()
    data = dj.read(file, time="month", value="intensity")
    file.write_text("changed since")
    dj.save(dj.fit(dj.Gamma(KELVIN), data, check=False), tmp_path / "fit.json")
    text = write(dj.load(tmp_path / "fit.json"), threshold=50).text
    assert f"file leds.csv | SHA-256 {checksum}" in text and f"release | degjax {dj.__version__}" in text
    assert "use 298 K, harshest 383 K | threshold | 50" in text
    assert "of the table written as CSV" in write(fit).text


def test_a_fit_without_a_threshold_states_no_life(fit, write):
    answer = write(fit).between("The answer", "Plots")
    assert answer.startswith(f"Mean fall in intensity per month at 298 K (use) | {2.57214 * 0.901523:.3g}")
    assert "No life is stated" in answer


def test_assumed_values_claim_no_interval_and_no_checks(fit, write):
    page = write(fit.with_params({}), threshold=50)
    assert "B10 life at 298 K: 18.09 months, from assumptions alone." in page.texts
    assert "Checks" not in page.texts


def test_a_comparison_alone_reports_its_best_fit(fit, write):
    other = dj.Gamma(KELVIN).fix({"shape:kelvin": 3})
    ranking = dj.compare({"free": fit, "steep": other}, leds())
    assert "Best model | free" in write(ranking).text
    assert "18.1 months" in write(ranking, threshold=50).texts
    page = write(ranking.attrs["fits"]["steep"], ranking, threshold=50)
    assert "free fits clearly better" in page.between("The answer", "Plots")
    assert "Taken as known, with no uncertainty: shape:kelvin = 3." in page.texts


def test_an_equally_good_model_with_another_answer_is_a_warning(fit, write):
    ranking = dj.compare({"free": fit, "gentle": dj.Gamma(KELVIN).fix({"shape:kelvin": 0.75})}, leds())
    page = write(ranking.attrs["fits"]["gentle"], ranking, threshold=50)
    assert "free fits about as well" in page.between("The answer", "Plots")


def test_a_posterior_and_its_predictive_life(write):
    data = dj.read(pd.DataFrame({"unit": 1, "time": [0, 15, 35], "value": [1, 1.0523, 1.125]}))
    posterior = dj.sample(
        dj.Gamma().fix({"shape": 0.63}), data, priors={"scale": InverseGamma(11.19, 0.0645)}
    )
    life = posterior.remaining_life(data, 1.2)
    page = write(life, interval="profile")
    assert f"{life.quantile(0.1).value:.3g}" in page.texts
    assert "95 % credible interval" in page.text
    assert "InverseGamma" in page.text
    assert "predictive figure" in write(life.predictive).text


def test_a_fleet_lists_the_most_urgent_unit_first(fit, write):
    fleet = pd.DataFrame({"unit": ["a", "b", "c"], "month": 9, "intensity": [80, 45, 60], "kelvin": 298})
    page = write(fit.remaining_life(fleet, 50))
    assert "The most urgent working unit is c. 1 of the 3 units have already failed." in page.texts
    assert [text for text in page.texts if text in ("a", "b", "c")] == ["c", "a", "b"]
    assert "Already failed" in write(fit.remaining_life([(9, 45)], 50)).texts


def test_warnings_reach_the_page_even_if_the_user_silenced_them(write):
    table = dj.datasets.led_step_stress()
    data = dj.read(table[(table["unit"] != 1) | (table["month"] == 0)], time="month", value="intensity")
    with pytest.warns(dj.ModelWarning, match="fewer than two readings") as caught:
        fit = dj.fit(dj.Gamma(KELVIN), data, check=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for given_too in ((), caught):
            answer = write(fit, threshold=50, warnings=given_too).between("The answer", "Plots")
            assert answer.count("fewer than two readings") == 1


def test_units_that_differ_are_a_warning_without_the_formal_checks_too(write):
    table = dj.datasets.led_step_stress()
    table["intensity"] = 100 - (100 - table["intensity"]) * table["unit"] ** 2 / 25
    data = dj.read(table, time="month", value="intensity")
    page = write(dj.fit(dj.Gamma(KELVIN), data, check=False), threshold=50)
    assert "unit_variation=True" in page.between("The answer", "Plots")
    assert "The formal checks were not run (checks=False)." in page.texts


def test_a_verdict_has_the_concerns_of_the_answer_without_the_formal_checks_too(fit, write):
    [concern] = fit.lifetime(50).answer().concerns
    assert {concern, "1 concern below may overturn this."} <= set(write(fit, threshold=50, required=12).texts)


def test_a_very_wide_interval_is_a_warning(fit, write):
    assert "only a rough guide" in write(fit.lifetime(50, at={"kelvin": 245}), level=0.9999).text


def test_a_failed_write_leaves_the_old_page_whole(fit, write, tmp_path, monkeypatch):
    write(fit)
    old = (tmp_path / "a.html").read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dj.DegjaxError, match="No space left"):
        write(fit, title="new")
    assert os.listdir(tmp_path) == ["a.html"]
    assert (tmp_path / "a.html").read_bytes() == old


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (lambda fit: [fit], {}, "Say where"),
        (lambda fit: ["a.html"], {}, "nothing to report"),
        (lambda fit: [fit, 50, "a.html"], {}, "threshold="),
        (lambda fit: [fit.model, "a.html"], {}, "not Gamma"),
        (lambda fit: [fit, "leds.csv"], {}, "left alone"),
        (lambda fit: [fit, "missing/a.html"], {}, "no folder"),
        (lambda fit: [fit, "."], {}, "Cannot write"),
        (lambda fit: [fit, "a.html"], {"threshold": 150}, "must be below 100"),
        (lambda fit: [fit, "a.html"], {"quantiles": [10]}, "between 0 and 1"),
        (lambda fit: [fit, "a.html"], {"quantiles": [], "mean": False}, "nothing to state"),
        (lambda fit: [fit, "a.html"], {"interval": "profil"}, "Did you mean 'profile'"),
        (lambda fit: [fit, "a.html"], {"start": 100}, "goes with threshold"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(fit, tmp_path, monkeypatch, arguments, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dj.DegjaxError, match=message):
        dj.report(*arguments(fit), **options)
    assert not os.listdir(tmp_path)


@given(st.floats(-5.9, -0.01))
def test_a_reliability_keeps_the_size_of_the_risk(exponent):
    risk = 10**exponent
    assert 1 - float(chance(1 - risk).removesuffix(" %")) / 100 == pytest.approx(risk, rel=0.5)
    assert chance(1.0) == "over 99.9999 %"
