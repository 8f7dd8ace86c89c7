"""The layout of the package, and what importing it does."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import degjax as dj

ROOT = Path(__file__).parents[1]
PACKAGE = Path(dj.__file__).parent
# The folders, in the order of the manual's table.
LAYERS = [
    "errors",
    *re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "contributing.md").read_text("utf-8"), re.M),
]
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE)


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


NAMES = {name_of(path) for path in MODULES} | {"errors"}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported(path):
    """The package's own modules that one imports, inside functions and for type checking too; "" is the top."""
    package = ("degjax", *path.relative_to(PACKAGE).parts[:-1])
    for node in nodes(path):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            names = [".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names]
        for top, _, name in (name.partition(".") for name in names):
            if top == "degjax":
                yield name if name in NAMES else name.rpartition(".")[0]


def test_a_folder_imports_only_from_those_above_it():
    wrong = []
    for path in MODULES:
        layer = path.relative_to(PACKAGE).parts[0]
        # The command line is a user of the library, and may go through its public names.
        allowed = LAYERS[: LAYERS.index(layer) + 1] + [""] * (layer == "cli")
        wrong += [(name_of(path), name) for name in imported(path) if name.split(".")[0] not in allowed]
    assert wrong == []


def test_the_files_of_each_folder_import_in_no_circle():
    graph = {name_of(path): set(imported(path)) for path in MODULES}
    assert "core.parameters" in graph["core.contract"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= NAMES


def test_nothing_outside_families_knows_which_family_it_has():
    secrets = {"life_test", "unit_cv", "error_sd", "time_power", "monotone", "sufficient", "coupled", "spans"}
    secrets |= {"unit_variation", "measurement_error"}
    wrong = []
    for path in MODULES:
        if path.relative_to(PACKAGE).parts[0] not in ("io", "parts", "families"):
            words = {getattr(node, "attr", None) for node in nodes(path)}
            words |= {node.value for node in nodes(path) if isinstance(node, ast.Constant)}
            inner = [
                name
                for name in imported(path)
                if name.startswith(
                    tuple(
                        f"families.{each}" for each in ("process", "marker", "path", "destructive", "mixed")
                    )
                )
            ]
            wrong += [(name_of(path), each) for each in [*(words & secrets), *inner]]
    assert wrong == []


def test_no_annotation_is_any():
    assert [
        name_of(path) for path in MODULES for node in nodes(path) if getattr(node, "id", "") == "Any"
    ] == []


def test_public_functions_spell_out_their_arguments():
    truth = dj.Gamma().assume({"shape": 1, "scale": 1})
    things = [getattr(dj, name) for name in dj.__all__] + [type(truth), type(truth.lifetime(1))]
    functions = [each for each in things if inspect.isfunction(each)]
    for kind in filter(inspect.isclass, things):
        members = inspect.getmembers(kind, inspect.isfunction)
        functions += [each for name, each in members if name == "__init__" or name[0] != "_"]
    assert [each.__qualname__ for each in functions if "**" in str(inspect.signature(each))] == []


@pytest.mark.parametrize("name", dj.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(dj, name).__doc__
    assert re.search(rf"dj\.{name}\b", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))


def test_every_public_name_is_on_an_api_page():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").glob("*.rst"))
    shown = re.findall(r"^\.\. (?:auto\w+|py:function):: (?:degjax\.)?(\w+)(?:\(.*)?$", pages, re.M)
    assert sorted(shown) == sorted(dj.__all__)


def test_the_version_is_the_one_the_project_declares():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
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
