"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import shutil
import warnings
from pathlib import Path

import pytest

import degjax as dj
from tests.shared import public

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    if page.name == "real-data.md":
        for name in re.findall(r'"(\w+\.csv)"', page.read_text(encoding="utf-8")):
            shutil.copy(public(name), tmp_path)
    namespace = {"__name__": "manual"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dj.DegjaxWarning)
        for number, block in enumerate(blocks(page), 1):
            exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    pyplot.close("all")
    assert len(namespace) > 2
    if page.name == "real-data.md":
        assert len(namespace["lives"]) == len(list(tmp_path.glob("*.csv")))
        assert all(0 < life.lower < life.value < life.upper for life in namespace["lives"].values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
