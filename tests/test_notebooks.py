"""The stored notebooks are complete, and their prose agrees with their code. Nothing is executed here.

Every number in a notebook's Markdown must be one of these:

- An input: a literal of the same value in a code cell, outside any `assert`. A figure quoted from a paper is an
  input too, so put it in the code, beside the computed one.
- A result: a literal of the same value in an `assert` statement, which a stored output also shows when rounded to
  the digits written. For "3,776 hours", print the life and `assert abs(life - 3776) < 1`. `.ci/run` executes the
  notebooks again, so a result that drifts fails there. Give a Monte Carlo result a tolerance of several standard
  errors, because another machine may draw other samples.

Signs are ignored, and "10 %" stands for 10 or 0.1. Zeros that end a whole number may be rounding, down to two
significant digits: 61,000 agrees with 61,234, and 2,000 does not agree with 2,400. Comments count for nothing.
Not checked are numbers in words, years in brackets, names such as B10, subscripts and powers, addresses of links,
the numbers of a list, and the numbers of tables, figures, sections, chapters, equations and theorems.
"""

import ast
import json
import re
from decimal import Decimal
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

NUMBER = re.compile(r"(?<![\w.^])((?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?)(\s?%)?")
LABEL = r"\d+(?:\.\d+)*"
NO_QUANTITY = re.compile(
    rf"(?:table|figure|section|chapter|equation|theorem)(?:s\s(?:{LABEL},\s)*{LABEL}\s(?:and|to))?\s{LABEL}"
    r"|\((?:19|20)\d\d\)|\]\([^)]*\)|[_^]\{[^}]*\}|^\s*(?:#+ )?\d+\. ",
    re.IGNORECASE | re.MULTILINE,
)
MACHINE_PATH = re.compile(
    r"(?<![\w.])/(?:home|Users|root|tmp|var|usr|opt|work|mnt|private)/|\b[A-Z]:\\\w|site-packages|ipykernel_\d|\.py:\d"
)


def cells(notebook, kind):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


def outputs(notebook):
    return [output for cell in cells(notebook, "code") for output in cell["outputs"]]


def prose(notebook):
    return "\n\n".join("".join(cell["source"]) for cell in cells(notebook, "markdown"))


def numbers_in(text):
    return {Decimal(digits.replace(",", "")) for digits, _ in NUMBER.findall(text)}


def literals(node, asserted=False):
    """Each number written in the code, strings included, and whether it stands in an `assert`."""
    if isinstance(node, ast.Constant):
        yield from ((number, asserted) for number in numbers_in(str(node.value)))
    for child in ast.iter_child_nodes(node):
        yield from literals(child, asserted or isinstance(node, ast.Assert))


def shown_text(output):
    """What a reader sees of an output. A picture's text is only its size."""
    data = output.get("data", {})
    return "" if "image/png" in data else "".join(output.get("text") or data.get("text/plain", ""))


def last_place(digits):
    """The unit of the last digit that counts: 0.1 for 54.5, 1000 for 61000, and 100 for 2000."""
    number = Decimal(digits)
    if not digits.isdigit():
        return Decimal(10) ** number.as_tuple().exponent
    return Decimal(10) ** min(number.normalize().as_tuple().exponent, max(len(digits) - 2, 0))


def unsupported_numbers(notebook):
    """The numbers of the prose that break this module's rule, each with what it lacks."""
    code = [re.sub(r"(?m)^%.*", "", "".join(cell["source"])) for cell in cells(notebook, "code")]
    written = {literal for source in code for literal in literals(ast.parse(source))}
    shown = numbers_in("\n".join(map(shown_text, outputs(notebook))))
    faults = {}
    for text, percent in NUMBER.findall(NO_QUANTITY.sub(" ", prose(notebook))):
        digits = text.replace(",", "")
        number, scales = Decimal(digits), [1, 100] if percent else [1]
        if any((number / scale, False) in written for scale in scales):
            continue
        if not any(
            2 * abs(seen * scale - number) <= last_place(digits) for seen in shown for scale in scales
        ):
            faults[text] = "no output shows it"
        elif not any((number / scale, True) in written for scale in scales):
            faults[text] = "no assert holds it"
    return faults


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem)
def notebook(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_there_are_notebooks():
    assert NOTEBOOKS


def test_a_notebook_is_stored_as_one_clean_run_with_a_picture(notebook):
    counts = [cell["execution_count"] for cell in cells(notebook, "code")]
    assert counts == list(range(1, len(counts) + 1))
    assert not [output for output in outputs(notebook) if output["output_type"] == "error"]
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_a_notebook_has_one_title_and_no_relative_links(notebook):
    text = prose(notebook)
    assert text.startswith("# ")
    assert len(re.findall(r"(?m)^# ", text)) == 1
    assert not re.findall(r"\]\((?!https://)[^)]*\)", text)


def test_a_notebook_holds_no_path_or_time_of_its_run(notebook):
    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)
    assert not MACHINE_PATH.findall(
        json.dumps(notebook, ensure_ascii=False).replace("\\n", " ").replace("\\\\", "\\")
    )
    assert not [cell for cell in notebook["cells"] if "execution" in cell["metadata"]]


def test_every_number_in_the_prose_is_an_input_or_a_checked_result(notebook):
    assert unsupported_numbers(notebook) == {}


def sketch(text, code, printed):
    return {
        "cells": [
            {"cell_type": "markdown", "source": [text]},
            {
                "cell_type": "code",
                "source": [code],
                "outputs": [{"output_type": "stream", "text": [printed]}],
            },
        ]
    }


@pytest.mark.parametrize(
    ("text", "code", "printed", "faults"),
    [
        ("It is 54.5 ± 2 hours.", "print(sd)", "50.7", dict.fromkeys(["54.5", "2"], "no output shows it")),
        ("It is 54.5 hours.", "assert abs(sd - 54.5) < 5", "50.7", {"54.5": "no output shows it"}),
        ("It is 54.5 hours.", "print(sd)  # 54.5", "54.508", {"54.5": "no assert holds it"}),
        ("It is 54.5 hours.", "assert abs(sd - 54.5) < 0.1", "54.508", {}),
        ("It is 54.50 hours.", "assert abs(sd - 54.5) < 0.1", "54.508", {"54.50": "no output shows it"}),
        ("It is 61,000 h.", "assert round(life, -3) == 61_000", "61234.5", {}),
        ("It is 2,000 h.", "assert round(life, -3) == 2000", "2,400", {"2,000": "no output shows it"}),
        ("The 10 % life at 35 °C, or L70.", "life(0.1, use='35C')", "", {}),
        ("A budget of 2000.", "plan(budget=1500)", "", {"2000": "no output shows it"}),
        ("Lim (2015), Tables 2, 4 and 5.1, section 4.1.", "", "", {}),
        ("In Table 2, 17 units fail.", "", "", {"17": "no output shows it"}),
    ],
)
def test_the_rule_catches_a_wrong_number_and_passes_a_right_one(text, code, printed, faults):
    assert unsupported_numbers(sketch(text, code, printed)) == faults


@pytest.mark.parametrize(
    "line", ["/home/me/fit.py:3: UserWarning", r"C:\Users\me", "saved to /tmp/report.html"]
)
def test_a_path_is_recognised(line):
    assert MACHINE_PATH.search(line)
