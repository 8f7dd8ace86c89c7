"""The layout of the package, and what importing it does."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import degjax as dj

PACKAGE = Path(dj.__file__).parent
LAYERS = [
    "errors",
    "numerics",
    "data",
    "schedules",
    "models",
    "inference",
    "planning",
    "reporting",
    "datasets",
    "cli",
]
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE)


def imported(path):
    """The top folder of everything of the package's own that a module imports, inside functions too."""
    package = ("degjax", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            names = [".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names]
        yield from ([*name.split("."), "degjax"][1] for name in names if name.split(".")[0] == "degjax")


def test_a_folder_imports_only_from_those_above_it():
    wrong = []
    for path in MODULES:
        layer = path.relative_to(PACKAGE).parts[0]
        # The command line is a user of the library, and may go through its public names.
        allowed = LAYERS[: LAYERS.index(layer) + 1] + (["degjax", *dj.__all__] if layer == "cli" else [])
        wrong += [(str(path.relative_to(PACKAGE)), name) for name in imported(path) if name not in allowed]
    assert wrong == []


def test_no_code_outside_models_asks_which_process_it_has():
    asks = re.compile(r"(isinstance|issubclass)\(.*\b(Wiener|Gamma|InverseGaussian|Tweedie|MarkerWiener)\b")
    outside = [path for path in MODULES if path.relative_to(PACKAGE).parts[0] != "models"]
    lines = [line for path in outside for line in path.read_text(encoding="utf-8").splitlines()]
    assert [line for line in lines if asks.search(re.sub(r"dist(ributions)?\.\w+", "", line))] == []


@pytest.mark.parametrize("name", dj.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(dj, name).__doc__
    assert re.search(
        rf"dj\.{name}\b", (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    )


def test_the_version_is_the_one_the_project_declares():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    assert dj.__version__ == project["project"]["version"]


def test_a_fit_changes_no_setting_and_loads_no_slow_library():
    script = """
import sys, jax
before = dict(jax.config.values)
import degjax as dj
dj.fit(dj.Gamma(), dj.read(dj.datasets.led_step_stress(), time="month", value="intensity"))
assert dict(jax.config.values) == before
print(sorted({"numpyro", "optax", "matplotlib", "openpyxl", "arviz", "scipy.stats"} & set(sys.modules)))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "[]"
