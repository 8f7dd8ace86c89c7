"""The manual as a site: `sphinx-build -W --keep-going docs build/site`. It runs no example and needs no network."""

import re
import shutil
from pathlib import Path
from typing import ClassVar

from docutils import nodes
from pygments.lexer import RegexLexer
from pygments.token import Generic, Text
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

import degjax

DOCS = Path(__file__).parent
NOTEBOOKS = sorted((DOCS.parent / "notebooks").glob("*.ipynb"))
# Sphinx reads only what lies under docs/, so the notebooks are copied here for the length of a build.
COPIES = DOCS / "notebooks"

project = "degjax"
release = degjax.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/.ipynb_checkpoints"]
highlight_language = "none"
# Dashes only: curled quotes would spoil a string, such as "70%", that is copied from a docstring.
smartquotes_action = "D"

myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_text_lexer = "output"
nb_ipywidgets_js: dict[str, dict[str, str]] = {}

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_numpy_docstring = False
# One entry may describe several arguments, and would otherwise be repeated for each.
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"degjax {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
copybutton_selector = "div:not(.highlight-output, .output) > div.highlight > pre"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

_LISTED = re.findall(
    r"^\.\. autoclass:: ([\w.]+)(?:\n +:members: (.+))?",
    "".join(page.read_text("utf-8") for page in (DOCS / "api").glob("*.rst")),
    re.M,
)
#: The full name of each class on the API pages, and the members that are listed for it, by its short name.
CLASSES = {name.rpartition(".")[2]: name if "." in name else f"degjax.{name}" for name, _ in _LISTED}
MEMBERS = {name.rpartition(".")[2]: members.split(", ") for name, members in _LISTED if members}
#: Public classes that a call returns. Their constructors are internal, as are those of the classes with no public name.
RETURNED = {"Analysis", "Data", "Estimate", "Fit", "Model", "Plan", "Posterior"}


class OutputLexer(RegexLexer):
    """Marks the sentences in an output, which may wrap. A row of a table, known by its gaps, may not."""

    tokens: ClassVar = {"root": [(r".*\S  +\S.*  +\S.*\n", Text), (r".*\n", Generic.Output)]}


def copy_notebooks(app: Sphinx) -> None:
    shutil.rmtree(COPIES, ignore_errors=True)
    COPIES.mkdir()
    for notebook in NOTEBOOKS:
        text = notebook.read_text("utf-8").replace("](../docs/", "](../")
        (COPIES / notebook.name).write_text(text, "utf-8")


def remove_notebooks(app: Sphinx, error: Exception | None) -> None:
    shutil.rmtree(COPIES, ignore_errors=True)


def navigation(index: str) -> str:
    """The sidebar, made from the index's own lists of links, so that the index is also plain Markdown."""
    trees = []
    for section in re.split(r"^## ", index, flags=re.M)[1:]:
        caption = section.partition("\n")[0]
        entries = [f"{title} <{page}>" for title, page in re.findall(r"^- \[(.+?)\]\((.+?)\)", section, re.M)]
        if any("<notebooks/" in entry for entry in entries):
            entries += [f"notebooks/{each.name}" for each in NOTEBOOKS if each.name not in index]
        if entries:
            trees.append("\n".join(["```{toctree}", f":caption: {caption}", ":hidden:", "", *entries, "```"]))
    return "\n\n".join(trees)


def prepare_page(app: Sphinx, name: str, source: list[str]) -> None:
    if "/" not in name:
        page = source[0].replace("](../notebooks)", "](index.md#notebooks)")
        source[0] = page.replace("](../notebooks/", "](notebooks/")
    if name == "index":
        source[0] += "\n" + navigation(source[0]) + "\n"


def link_names(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Turn `dj.fit`, `degjax.fit` and `Fit` in a docstring into links."""

    def link(match: re.Match[str]) -> str:
        prefix, word = match.groups()
        target = f"degjax.{word}" if prefix and word in degjax.__all__ else CLASSES.get(word)
        return f":py:obj:`{'dj.' if prefix else ''}{word} <{target}>`" if target else match[0]

    lines[:] = [re.sub(r"(?<![`:\w])`(dj\.|degjax\.)?(\w+)`", link, line) for line in lines]


def hide_constructor(
    app: Sphinx, kind: str, name: str, thing: object, options: object, signature: str, returns: str
) -> tuple[str, None] | None:
    short = name.rpartition(".")[2]
    internal = short in RETURNED or short not in degjax.__all__
    return ("", None) if kind == "class" and internal else None


def show_public_names(app: Sphinx, tree: nodes.document) -> None:
    """Write `dj.fit` as the manual does, and leave out the module of a class that has no public name."""
    for prefix in list(tree.findall(addnodes.desc_addname)):
        module = prefix.astext()
        public = module in ("degjax.", "degjax.datasets.")
        prefix[:] = [nodes.Text(module.replace("degjax", "dj") if public else "")]


def order_members(app: Sphinx, tree: nodes.document) -> None:
    """Put a class's members in the order of its `:members:`, which has the most useful first."""
    for content in list(tree.findall(addnodes.desc_content)):
        if order := MEMBERS.get(content.parent[0].get("fullname")):
            members = [each for each in content if isinstance(each, addnodes.desc)]
            members.sort(key=lambda each: order.index(each[0]["fullname"].rpartition(".")[2]))
            if len(members) < len(order):
                logging.getLogger(__name__).warning("A listed member has no docstring.", location=content)
            content[:] = [each for each in content if not isinstance(each, addnodes.desc)] + members


def setup(app: Sphinx) -> None:
    app.add_lexer("output", OutputLexer)
    app.connect("builder-inited", copy_notebooks)
    app.connect("build-finished", remove_notebooks)
    app.connect("source-read", prepare_page)
    app.connect("autodoc-process-docstring", link_names)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("doctree-read", show_public_names)
    # Before Sphinx collects the page's table of contents.
    app.connect("doctree-read", order_members, priority=400)
