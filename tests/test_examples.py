"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
from pathlib import Path

import pytest

import degjax as dj
from degjax.life.lifetime import Lifetime

PACKAGE = Path(dj.__file__).parent
MAIN_CALLS = [
    *(dj.read, dj.analyse, dj.fit, dj.compare, dj.sample, dj.plan, dj.evaluate, dj.save, dj.load, dj.report),
    *(dj.Arrhenius, Lifetime.answer, dj.rated_stress, dj.replacement_age, dj.wear_limit, dj.warranty_returns),
]
#: These compile programs that few of the quick tests share.
SLOW = {"sample", "plan", "wear_limit", "replacement_age", "report"}


def examples():
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
            found = doctest.DocTestFinder().find(importlib.import_module(name), globs={"dj": dj})
            yield from (each for each in found if each.examples)


def case(example):
    slow = example.name.rpartition(".")[2] in SLOW
    return pytest.param(example, id=example.name, marks=[pytest.mark.thorough] * slow)


EXAMPLES = list(examples())


@pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")
@pytest.mark.parametrize("example", [case(each) for each in EXAMPLES])
def test_an_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    failures = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example, out=failures.append)
    pyplot.close("all")
    assert not result.failed, "".join(failures)


@pytest.mark.parametrize("call", MAIN_CALLS, ids=lambda call: call.__qualname__)
def test_each_main_call_has_an_example(call):
    assert "Examples:" in inspect.getdoc(call)
    assert f"{call.__module__}.{call.__qualname__}" in {each.name for each in EXAMPLES}
