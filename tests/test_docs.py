"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

from docs.pages import agree, examples, outcomes
from tests.shared import public

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(text_of(page))], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "real-data.md":
        for name in re.findall(r'"(\w+\.csv)"', text_of(page)):
            shutil.copy(public(name), tmp_path)
    namespace, outdated = {"__name__": "manual"}, []
    for example, printed, _ in outcomes(text_of(page), page.name, namespace):
        if example["output"] is not None and not agree(example["output"], printed, not example["varies"]):
            outdated.append(f"{example['output']}is now\n{printed}")
    assert not outdated, "\n".join([*outdated, f"Refresh it with python -m docs.pages {page.name}"])
    if page.name == "real-data.md":
        assert len(namespace["lives"]) == len(list(tmp_path.glob("*.csv")))
        assert all(0 < life.lower < life.value < life.upper for life in namespace["lives"].values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_output_belongs_to_an_example(page):
    outputs = [each["output"] for each in examples(text_of(page)) if each["output"] is not None]
    assert len(outputs) == text_of(page).count("```output")
    assert all(outputs)


def test_the_readme_quotes_the_answer_that_it_computes():
    text = text_of(ROOT / "README.md")
    assert f"```output\n{re.search('^> (.*)', text, re.MULTILINE)[1]}\n" in text


def test_every_picture_is_shown():
    shown = "".join(map(text_of, PAGES))
    assert [each.name for each in (ROOT / "docs" / "images").iterdir() if each.name not in shown] == []


@pytest.mark.parametrize(
    ("stored", "printed", "same"),
    [
        ("life: 61,200 h", "life:  61,300 h", True),
        ("0.03 and 1.2e-05", "0.04 and 1.3e-05", True),
        ("life: 54.5 h", "life: 50.7 h", False),
        ("1.2e-05", "1.2e-06", False),
        ("3 units", "4 units", False),
        ("met", "not met", False),
    ],
)
def test_an_outdated_output_is_told_from_drift(stored, printed, same):
    assert agree(stored, printed) is same
