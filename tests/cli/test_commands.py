"""The commands, from their arguments to what they print and write."""

import json
import os
import signal
import subprocess
import sys
from importlib import metadata

import numpy as np
import pandas as pd
import pytest

import degjax as dj
from benchmarks.demo_data import LAB
from benchmarks.messy import true_life
from degjax.cli import analysis, command, console, demo, output
from degjax.cli.main import main
from degjax.cli.study import Questions, read_study
from tests.helpers import KELVIN, leds

LEDS = """
stress = { column = "kelvin", law = "Arrhenius", use = 298, high = 383, unit = "K" }
model = { process = "Gamma" }
lifetime = { threshold = 50, quantiles = 0.1, mean = false }
[data]
file = "leds.csv"
time = "month"
value = "intensity"
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and links")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs lab/study.toml from the folder above it, and gives the status and both outputs."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab").mkdir()
    dj.datasets.led_step_stress().to_csv("lab/leds.csv", index=False)

    def run_study(text, *options):
        (tmp_path / "lab" / "study.toml").write_text(text, "utf-8")
        return main(["run", os.path.join("lab", "study.toml"), *options]), *capsys.readouterr()

    return run_study


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def change_readings(change):
    frame = dj.datasets.led_step_stress()
    change(frame).to_csv("lab/leds.csv", index=False)


def python(code):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], env=kept, **pipes)


class TestDemo:
    @pytest.mark.thorough
    def test_the_simulated_test_ends_in_a_plan(self, tmp_path, capsys):
        assert main(["demo", "--save", str(tmp_path)]) == 0
        out, err = capsys.readouterr()
        title, _, first, *_ = out.splitlines()
        assert "simulated" in title and first.startswith("B10 life at 35 °C: ") and "Warning" not in err
        assert out.index("Concerns: none.") < out.index("Findings") < out.index("\nPlan\n")
        study, plan = dj.load(tmp_path / "analysis.json"), dj.load(tmp_path / "plan.json")
        life = study.lifetime("70%").answer()
        assert life.lower < true_life(LAB) < life.upper
        assert study.set_aside[["unit", "time"]].to_numpy().tolist() == [["B04", 3000]]
        assert list(study.data.files) == ["simulated_leds.csv"]
        test = plan.test
        assert plan.cost <= 6000 and plan.duration <= 8760 and test.interval % 168 == 0
        assert len(set(test.levels)) == 3 and min(test.units) > 4

    @pytest.mark.parametrize("example", demo.EXAMPLES)
    def test_each_example_can_be_copied_and_read(self, example, tmp_path):
        assert main(["demo", example, "--copy", str(tmp_path)]) == 0
        assert len(read_study(tmp_path / "study.toml").read()) > 20

    def test_json(self, tmp_path, monkeypatch, capsys):
        monkeypatch.chdir(tmp_path)
        assert main(["demo", "yan", "--json"]) == 0
        found = strict(capsys.readouterr().out)
        assert list(found) == ["fit", "lifetime", "plan"]
        ranking = {row["model"]: row["log_likelihood"] for row in found["fit"]["ranking"]}
        expected = {"InverseGaussian": -118.9262, "Gamma": -119.2806, "Wiener": -129.0297}
        assert list(ranking) == list(expected)
        assert ranking == pytest.approx(expected, abs=1e-4)
        life, [rival] = found["lifetime"]["quantiles"][0], found["lifetime"]["runners_up"]
        assert life["lower"] < life["value"] == pytest.approx(18.9683, rel=1e-5)
        assert (rival["model"], rival["value"]) == ("Gamma", pytest.approx(18.0913, rel=1e-5))
        failed = [row["verdict"] for row in found["fit"]["checks"] if row["result"] == "failed"]
        assert any("depart from the stress law" in text for text in failed)
        assert len(found["fit"]["warnings"]) == len(failed)
        test = found["plan"]["test"]
        price = sum(test["units"]) * (30 + 2 * test["readings"]) + 40 * test["readings"] * test["interval"]
        assert price == found["plan"]["cost"] <= 2000
        assert not list(tmp_path.iterdir())

    def test_a_copy_gives_the_same_text(self, tmp_path, capsys):
        assert main(["demo", "yan"]) == 0
        text = capsys.readouterr().out
        assert (
            text.splitlines()[2] == "B10 life at 298 K: 19 months; at least 13 months with 95 % confidence."
        )
        assert "dj." not in text and "Arrhenius(" not in text
        ranking = text[text.index("Candidate models") :]
        assert (
            ranking.index("InverseGaussian")
            < ranking.index("Gamma")
            < ranking.index("Wiener")
            < ranking.index("Plan")
        )
        assert main(["demo", "yan", "--copy", str(folder := tmp_path / "new" / "my test")]) == 0
        assert "degjax run" in capsys.readouterr().out
        assert main(["run", str(folder / "study.toml")]) == 0
        assert text.startswith(capsys.readouterr().out)

    @pytest.mark.parametrize("name", ["study.toml", "simulated_leds.csv"])
    def test_a_copy_overwrites_nothing(self, tmp_path, capsys, name):
        (mine := tmp_path / name).write_text("mine")
        assert main(["demo", "--copy", str(tmp_path)]) == 1
        assert name in capsys.readouterr().err
        assert main(["demo", "--copy", str(mine)]) == 1
        assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")


class TestRun:
    def test_a_warning_reaches_standard_error_the_json_and_the_report(self, run):
        change_readings(lambda frame: frame.replace({"unit": {1: "<b>a", 2: "<B>A"}}))
        study = 'title = "<i>Lot 7 & 8"\n' + LEDS.replace("0.1,", '0.1, interval = "profile",')
        status, out, err = run(study, "--json", "--report", "report.html", "--save", "kept/here")
        assert status == 0
        found = strict(out)
        life = found["lifetime"]["quantiles"][0]
        assert [life["lower"], life["upper"]] == pytest.approx([13.148, 24.870], rel=1e-4)
        assert found["plan"] is None
        [warning] = [text for text in found["fit"]["warnings"] if "were read as two" in text]
        assert f"Warning: {warning}\n" in err
        assert ".py" not in err
        with open("report.html", encoding="utf-8") as file:
            page = file.read()
        assert all(text in page for text in ("were read as two", "&lt;i&gt;Lot 7 &amp; 8", "24.9"))
        assert "<b>a" not in page and "Arrhenius(" not in page and "=True" not in page
        assert dj.load("kept/here/fit.json").params == found["fit"]["params"]

    def test_a_required_life_is_judged(self, run):
        status, out, _ = run("checks = false" + LEDS.replace("0.1,", "0.1, required = 30,"), "--json")
        assert (status, strict(out)["lifetime"]["answer"]["verdict"]) == (0, "not met")

    def test_where_both_outputs_meet_a_warning_follows_the_answer_once(self, run, monkeypatch):
        change_readings(lambda frame: frame.replace({"unit": {1: "a", 2: "A"}}))
        monkeypatch.setattr(console, "one_stream", lambda: True)
        _, out, err = run("checks = false" + LEDS)
        assert out.startswith("B10 life") and (" ".join(out.split()).count("were read as two"), err) == (
            1,
            "",
        )

    def test_a_candidate_that_cannot_be_fitted_is_listed_with_the_reason(self, run):
        change_readings(lambda frame: frame.assign(intensity=frame["intensity"].mask(frame.index == 2, 99)))
        status, out, _ = run("checks = false" + LEDS.replace('"Gamma"', '["Gamma", "Wiener"]'), "--json")
        assert strict(out)["fit"]["checks"] == []
        best, failed = strict(out)["fit"]["ranking"]
        assert (status, best["model"], failed["rank"], failed["aic"]) == (0, "Wiener", None, None)
        assert "Unit 1 rises by 2" in failed["note"]
        status, out, err = run(LEDS.replace('"Gamma"', '["Gamma", "InverseGaussian"]'), "--json")
        assert (status, out) == (1, "")
        assert "None of the 2 candidate models" in err and "`resolution` under [data]" in err

    def test_assumed_values_need_no_data(self, run):
        study = f"""
        stress = {{ column = "mA", law = "PowerLaw", use = 10, high = 40 }}
        model.process = "Gamma"
        assume.params = {{ shape = {np.exp(-9.32)}, scale = {0.5 / 7.17}, "shape:mA" = 6.58 }}
        [plan]
        criterion = {{ kind = "Quantile", p = 0.1, threshold = 0.5 }}
        cost = {{ per_unit = 30, per_reading = 1.9, per_time = 2.7 }}
        test = {{ kind = "ConstantStress", levels = [10, 40], units = [6, 13], interval = 7, readings = 26 }}
        """
        status, out, _ = run(study, "--json")
        found = strict(out)
        assert (status, found["fit"], found["plan"]["cost"]) == (0, None, 2000)
        assert found["plan"]["std_error"] == pytest.approx(7342.68, rel=1e-5)
        assert any("gauge" in text for text in found["plan"]["warnings"])

    def test_a_posterior_gives_the_lifetime(self, run):
        study = LEDS.replace('"Gamma"', '"Gamma", fix = { shape = 2.5, "shape:kelvin" = 0 }')
        prior = '[sample.priors]\nscale = { distribution = "InverseGamma", concentration = 3, rate = 2 }'
        status, out, _ = run("checks = false" + study + prior, "--json")
        found, loss = strict(out), (100 - leds().value[leds().time == 13]).sum()
        assert (status, found["lifetime"]["source"], found["lifetime"]["interval"]) == (
            0,
            "posterior",
            "credible",
        )
        assert found["posterior"]["params"]["scale"] == pytest.approx((2 + loss) / (2 + 2.5 * 65), rel=0.01)

    def test_what_was_found_is_printed_before_a_later_error(self, run):
        status, out, err = run(LEDS + '[plan]\nbudget = 1\ntest = { kind = "StepStress", levels = 2 }')
        assert status == 1
        assert "B10 life at 298 K: 18 months" in out
        assert err.splitlines()[-1].startswith("Error: A `budget` needs prices")

    def test_a_threshold_behind_the_start_is_refused_before_fitting(self, run):
        status, out, err = run(LEDS.replace("threshold = 50", "threshold = 150"))
        assert (status, out) == (1, "")
        assert "must be below 100" in err

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            (["--report", "lab/leds.csv"], "an input of the study"),
            (["--report", "lab/../lab/study.toml"], "an input of the study"),
            pytest.param(["--report", "soft.html"], "an input of the study", marks=posix),
            pytest.param(["--report", "hard.html"], "an input of the study", marks=posix),
            pytest.param(["--save", "."], "an input of the study", marks=posix),
            (["--save", "out", "--report", "out/fit.json"], "written by --save"),
            (["--report", "absent/report.html"], "no folder 'absent'"),
            (["--report", "report.pdf"], "ends in .html"),
            (["--report", "lab"], "it is a folder"),
            (["--save", "lab/leds.csv"], "no folder"),
        ],
    )
    def test_a_bad_output_is_refused_before_any_work(self, run, tmp_path, options, message):
        before = (data := tmp_path / "lab" / "leds.csv").read_bytes()
        if os.name == "posix":
            os.symlink(data, "soft.html"), os.symlink(data, "fit.json"), os.link(data, "hard.html")
        status, out, err = run(LEDS, *options)
        assert (status, out, data.read_bytes()) == (1, "", before)
        assert message in err

    def test_a_terminal_does_not_obey_the_users_text(self, run):
        _, out, _ = run('title = "a\\u001b[2Jb"\n' + LEDS)
        assert out.startswith("a\\x1b[2Jb\n")

    @pytest.mark.parametrize(
        ("fault", "status", "message"),
        [
            (KeyboardInterrupt(), 130, "Stopped."),
            (KeyError("x"), 1, "DEGJAX_TRACEBACK"),
            (MemoryError(), 1, "memory"),
        ],
    )
    def test_nothing_ends_in_a_traceback(self, run, monkeypatch, fault, status, message):
        def fail(*_):
            raise fault

        monkeypatch.delenv("DEGJAX_TRACEBACK", raising=False)
        monkeypatch.setattr(command, "read_study", fail)
        found, _, err = run(LEDS)
        assert (found, err.count("\n")) == (status, 1)
        assert message in err


def test_a_close_rival_outside_the_interval_is_warned_of():
    fits = {"Gamma": dj.fit(dj.Gamma(KELVIN), leds()), "Other": dj.fit(dj.InverseGaussian(KELVIN), leds())}
    asked = Questions(50, quantiles=[0.1], mean=False, level=0.1)
    with pytest.warns(dj.ModelWarning, match=r"'Gamma' fits almost as well .* gives 18\.1,"):
        analysis.answer(fits["Other"], asked, dj.compare(fits))


def test_numbers_that_json_lacks_are_null():
    part = output.Part("", {"a": [np.nan, np.float32("inf"), np.array([-np.inf, 1])], "b": "NaN"})
    assert strict(output.as_json({"fit": part}, {}))["fit"] == {
        "a": [None, None, [None, 1]],
        "b": "NaN",
        "warnings": [],
    }


@pytest.mark.parametrize(
    "arguments", [["run"], ["fit"], ["demo", "--copy", "a", "--json"], ["demo", "--report", ""]]
)
def test_wrong_usage(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "usage: degjax" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_import_nothing_slow(option):
    code = f"""
import atexit, runpy, sys
atexit.register(lambda: print(sorted({{"jax", "numpy", "pandas", "pydantic"}} & set(sys.modules))))
sys.argv = ["degjax", {option!r}]
runpy.run_module("degjax", run_name="__main__")
"""
    out, _ = python(code).communicate(timeout=120)
    assert out.startswith("usage: degjax" if option == "--help" else f"degjax {metadata.version('degjax')}")
    assert out.endswith("[]\n")


@posix
def test_ctrl_c_ends_a_program_that_would_swallow_the_exception():
    code = """
import signal, sys, time
from degjax.cli import main
def busy(*_, **__):
    print("working", flush=True)
    for _ in range(60):
        try:
            time.sleep(1)
        except KeyboardInterrupt:
            pass
signal.signal(signal.SIGINT, signal.default_int_handler)
main._dispatch, sys.argv = busy, ["degjax", "demo"]
main.main()
"""
    with python(code) as process:
        assert process.stdout.readline() == "working\n"
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=120), process.returncode) == (("", "\nStopped.\n"), 130)


def test_a_work_order_needs_a_plan_and_a_new_name(run, tmp_path):
    status, _, error = run(LEDS, "--work-order", "order.xlsx")
    assert status != 0 and "no [plan]" in error
    planned = (
        LEDS
        + '[plan]\ntrial = false\ntest = { kind = "ConstantStress", levels = [323, 383], units = 3, times = [2, 4] }'
    )
    assert run(planned, "--work-order", "order.xlsx")[0] == 0
    assert pd.read_excel(tmp_path / "order.xlsx", engine="openpyxl")["time"].tolist() == [0, 2, 4] * 6
    status, shown, error = run(planned, "--work-order", "order.xlsx")
    assert status != 0 and "may hold readings" in error and not shown
