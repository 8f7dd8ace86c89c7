"""`degjax analyse`: what the flags are taken to mean, and one file from end to end."""

import hashlib
import html
import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import degjax as dj
from degjax.cli import command
from degjax.cli.main import main
from degjax.cli.study import read_study

FIELD = Path(__file__).parents[1] / "data" / "field"
CLEAN = pd.read_csv(FIELD / "clean.csv")
PYTHON = re.compile(r"\bdj\.|\w\(['\"]|\w=(True|False|None)\b|\.py\b")


@pytest.fixture
def analyse(tmp_path, monkeypatch, capsys):
    """Runs the command among the field files, or on a table, and gives the status and both outputs."""
    shutil.copytree(FIELD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(source, flags):
        if isinstance(source, pd.DataFrame):
            source.to_csv(source := "mine.csv", index=False)
        return main(["analyse", source, "--threshold", "70%", *shlex.split(flags)]), *capsys.readouterr()

    return run


@pytest.fixture
def drafted(analyse, monkeypatch):
    """The study that is written, with nothing fitted."""

    def stop(*_):
        raise dj.DegjaxError("far enough")

    monkeypatch.setattr(command, "_estimate", stop)

    def run(source, flags):
        Path("study.toml").unlink(missing_ok=True)
        *_, said = analyse(source, flags + " --write-study study.toml")
        assert said.endswith("far enough\n"), said
        return tomllib.loads(Path("study.toml").read_text("utf-8")), said

    return run


def test_a_file_becomes_a_report_with_one_command(analyse):
    status, out, err = analyse("row_per_unit.csv", "--use 35C --required 25000h --report report.html")
    with pytest.warns(dj.ModelWarning, match="beyond all wear seen"):
        data = dj.read("clean.csv", unit="LED", time="Hours", value="Lumens")
        study = dj.analyse(data, dj.Arrhenius("Temp", use=35, high=105, unit="C"))
        answer = study.lifetime("70%").answer(required=25000)
    assert status == 0 and out.startswith(answer.sentence + "\nThe required life of 25,000 h is met.")
    places = [out.index(f"\n{heading}") for heading in ("Concerns", "Findings", "Data", "Life to")]
    assert places == sorted(places) and out.count("beyond all wear seen") == 1
    assert all(word in out for word in ("MTTF", "activation energy", "acceleration factor"))
    assert "'LED'" in err and "'Temp' ran from 55 to 105 °C" in err and "Analysing" in err
    assert "confirm" not in out + err

    page = html.unescape(
        re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", Path("report.html").read_text("utf-8"))
    )
    checksum = hashlib.sha256(Path("row_per_unit.csv").read_bytes()).hexdigest()
    facts = (answer.sentence, "1 concern below", "row_per_unit.csv", checksum, "--use 35C", dj.__version__)
    assert all(text in page for text in facts) and "left out" not in page
    assert not PYTHON.search(page + out + err)

    Path("kept").mkdir()
    status, out, _ = analyse(
        "row_per_unit.csv", "--use 35C --required 9years --json --write-study kept/s.toml"
    )
    found = json.loads(out)["lifetime"]["answer"]
    assert (found["lower"], found["required"]) == (pytest.approx(answer.lower), 9 * 8766)
    assert (found["verdict"], found["concerns"]) == ("not shown", list(answer.concerns))
    assert read_study(Path("kept/s.toml")).read().files == {"row_per_unit.csv": checksum}


@pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("clean.csv", ""),
        ("units_in_cells.csv", ""),
        ("labels_once.csv", ""),
        ("row_per_unit.csv", ""),
        ("two_row_header.xlsx", ""),
        ("slots_reused.csv", "--unit Temp --unit LED"),
        ("two_products.csv", "--where Part=new"),
        ("sheet_per_oven.xlsx", "--sheet all"),
    ],
)
def test_the_written_study_reads_the_same_test(drafted, name, flags):
    [stress] = drafted(name, f"--use 35C {flags}")[0]["stress"]
    assert [stress[key] for key in ("law", "unit", "use", "high")] == ["Arrhenius", "C", 35, 105]
    data = read_study(Path("study.toml")).read()
    rows = sorted(zip(data.column(stress["column"]), data.time, data.value, strict=True))
    assert rows == sorted(CLEAN[["Temp", "Hours", "Lumens"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("heading", "levels", "flags", "expected"),
    [
        ("kelvin", CLEAN["Temp"] + 273.15, "--use 35C", ("Arrhenius", 308.15, 378.15)),
        ("Temp (°C)", CLEAN["Temp"], "--use 95°F", ("Arrhenius", 35, 105)),
        ("Temp (°C)", CLEAN["Temp"], "--use=-10", ("Arrhenius", -10, 105)),
        ("Temp", CLEAN["Temp"].mask(CLEAN["Hours"] == 0, 200), "--use 35C", ("Arrhenius", 35, 105)),
        ("Temp", CLEAN["Temp"], "--use 35C --law temp=Eyring", ("Eyring", 35, 105)),
        ("If (mA)", CLEAN["Temp"], "--use 0.02A", ("PowerLaw", 20, 105)),
        ("RH", CLEAN["Temp"] - 15, "--use 30%", ("RelativeHumidity", 30, 90)),
        ("oven", CLEAN["Temp"], "--use oven=35C", ("Arrhenius", 35, 105)),
    ],
)
def test_the_use_level_is_put_on_the_columns_scale(drafted, heading, levels, flags, expected):
    [stress] = drafted(CLEAN.drop(columns="Temp").assign(**{heading: levels}), flags)[0]["stress"]
    assert (stress["law"], stress["use"], stress["high"]) == expected


VOLTS = CLEAN.assign(Volts=CLEAN["LED"].str[1].astype(int) * 5)


def test_every_column_is_accounted_for(drafted):
    study, said = drafted(VOLTS, "--use 3 --use 35C")
    assert {each["column"]: each["use"] for each in study["stress"]} == {"Temp": 35, "Volts": 3}
    assert "'Volts' ran from 5 to 15, and is taken to follow a power law" in said
    assert "Not used: 'Volts'." in drafted(VOLTS, "--use 35C --ignore volts")[1]
    study, said = drafted(CLEAN[CLEAN["Temp"] == 85], "")
    assert "stress" not in study and "under the conditions of the test" in said
    study, said = drafted(CLEAN.drop(columns="LED"), "--use 35C --destructive --time Hours --value Lumens")
    assert study["data"]["unit"] is False and "Each row is a specimen" in said


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        ("clean.csv", "", "Column 'Temp' looks like a stress"),
        ("clean.csv", "--use 35", "Add C, K or F"),
        ("clean.csv", "--use 308K", "does not state its scale"),
        (CLEAN.assign(Temp=CLEAN["Temp"] + 273), "--use 35C", "does not state its scale"),
        ("clean.csv", "--use 5V", "names a temperature"),
        ("clean.csv", "--use 35X", "not known"),
        ("clean.csv", "--use Tmp=35C", "Did you mean 'Temp'"),
        ("clean.csv", "--use Temp=35C --use temp=40C", "twice"),
        ("clean.csv", "--use 35C --law Temp=Arhenius", "Did you mean 'Arrhenius'"),
        ("clean.csv", "--use 35C --required 5cycles", "cannot be converted"),
        ("clean.csv", "--use 35C --time Age", "Name the right one with --time."),
        ("clean.csv", "--use 35C --write-study clean.csv", "an input of the study"),
        ("clean.csv", "--use 35C --write-study labels_once.csv", "may hold your edits"),
        ("claen.csv", "--use 35C", "Did you mean 'clean.csv'"),
        ("slots_reused.csv", "--use 35C", "give --unit Temp --unit LED."),
        ("two_products.csv", "--use 35C", "--where Part=new"),
        ("sheet_per_oven.xlsx", "--use 35C", "--sheet all"),
        (VOLTS, "--use 35C", "Column 'Volts' looks like a stress"),
        (VOLTS, "--use 35", "may be meant for 'Temp' or 'Volts'"),
        (CLEAN[CLEAN["Temp"] == 85], "--use 35C", "two levels or more"),
        (CLEAN.drop(columns="LED"), "--use 35C", "give --destructive --time Hours --value Lumens."),
        (CLEAN.rename(columns={"Hours": "time"}), "--use 35C --required 5years", "--time-unit"),
    ],
    ids=lambda each: each if isinstance(each, str) else "table",
)
def test_nothing_doubtful_is_guessed(analyse, source, flags, message):
    status, out, err = analyse(source, flags)
    assert (status, out) == (1, "") and message in err
    assert not PYTHON.search(err) and "[[" not in err


@pytest.mark.parametrize(
    "flags",
    ["--required 50,000", "--required 0", "--threshold 70lm", "--use warm", "--confidence 95", "--where new"],
)
def test_wrong_usage(analyse, flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        analyse("clean.csv", flags)
    assert f"argument {flags.split()[0]}" in capsys.readouterr().err
