"""A message reads as Python in Python, and as a study file on the command line."""

import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import pytest

import degjax as dj
from degjax.cli.spelling import in_study_terms
from degjax.errors import Call, Fix, Option, intercepting, joined, warn

TERMS = [
    (Fix(), "model.fix", "`fix` under [[model]]"),
    (Fix("power"), 'model.fix({"power": ...})', "`fix` for power under [[model]]"),
    (Option("marker", None), "marker=None", "marker=false"),
    (Option("resolution", of="read"), "dj.read(..., resolution=)", "`resolution` under [data]"),
    (Option("direction", "up", of="read"), 'dj.read(..., direction="up")', 'direction="up" under [data]'),
    (Option("cost", Call("Cost", per_unit=...)), "cost=dj.Cost(per_unit=...)", "cost={per_unit=...}"),
    (Call("Wiener", noisy=True), "dj.Wiener(noisy=True)", "a Wiener model with noisy=true"),
    (Call("InverseGaussian"), "dj.InverseGaussian", "an InverseGaussian model"),
    (Call("PowerLaw"), "dj.PowerLaw", 'law="PowerLaw"'),
    (Call("StepStress"), "dj.StepStress", 'kind="StepStress"'),
]


@pytest.mark.parametrize(("term", "python", "study"), TERMS, ids=[each[1] for each in TERMS])
def test_a_term_survives_errors_warnings_and_pickling(term, python, study):
    error = pickle.loads(pickle.dumps(dj.FitError(joined(" ", ["Use", term]) + ".")))
    caught = []
    with intercepting(caught.append):
        warn("Not fitted. " + str(copy.deepcopy(error)))
    assert str(caught[0]) == f"Not fitted. Use {python}."
    assert in_study_terms(str(caught[0])) == f"Not fitted. Use {study}."


def test_a_users_own_words_are_left_alone():
    assert (
        in_study_terms("Unit dj.read x=True: use " + Fix())
        == "Unit dj.read x=True: use `fix` under [[model]]"
    )


def test_other_libraries_warnings_pass_through():
    caught = []
    with pytest.warns(RuntimeWarning), intercepting(caught.append):
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    assert not caught


PYTHON = re.compile(r"\bdj\.\w|\bmodel\.fix\b|\w=(True|False|None)\b")
#: What a study cannot call or make, and so cannot be told about.
ONLY_PYTHON = (
    "errors.py",
    "reporting/",
    "results/",
    "cli/main.py",
    "diagnostics/ratio.py",
    "families/marker/starts.py",  # spells one term for both by hand
    "inference/bayes/borrowed.py",
    "inference/bayes/merging.py",
    "planning/pilot.py",
)
ONLY_PYTHON_NAMES = re.compile(r"dj\.(Target|Curve|evaluate|likelihood_ratio|compare takes)\b")


def plain_python(source):
    """The lines with text that spells Python, but for docstrings, reprs and refusals of the wrong class."""
    found = set()

    def visit(node):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            return
        if isinstance(node, ast.FunctionDef) and node.name == "__repr__":
            return
        if isinstance(node, ast.If) and "not isinstance(" in ast.unparse(node.test):
            return
        if isinstance(node, ast.FormattedValue) and re.search(r"\b(Call|Fix|Option)\(", ast.unparse(node)):
            found.add(node.lineno)
        if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
            found.update([node.lineno] if PYTHON.search(text) and not ONLY_PYTHON_NAMES.search(text) else [])
        for child in ast.iter_child_nodes(node):
            visit(child)

    visit(ast.parse(source))
    return sorted(found)


def test_no_message_that_a_study_can_meet_spells_python_in_plain_text():
    assert plain_python('warn("Use model.fix.")\nwarn(f"Use {Fix()}.")\nwarn("Use " + Fix())') == [1, 2]
    package = Path(dj.__file__).parent
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    found = [
        f"{name}:{line}"
        for name, path in files.items()
        if not name.startswith(ONLY_PYTHON)
        for line in plain_python(path.read_text("utf-8"))
    ]
    assert not found, "Write these with Call, Option or Fix from degjax.errors, joined by +."
