"""Run a page of the manual, and write what it prints and draws back into it.

    python -m docs.pages docs/tutorial.md notebooks/quick_start.ipynb

The `python` blocks of a page run in order, in one namespace and an empty folder, and so does each `degjax` command
in an `sh` block that has an output. An `output` block straight after one holds what it prints; if its last line is
`...`, only the lines above that. A picture straight after those is the last figure that it drew. The tests compare
the outputs with a fresh run, except for the numbers of one that follows the comment `<!-- varies -->`.

A notebook is run in place, and keeps nothing that tells of the machine or the time of the run.
"""

import contextlib
import copy
import io
import os
import re
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib import pyplot
from matplotlib.figure import Figure

import degjax as dj
from degjax.cli.main import main

_EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>(?s:.*?))^```\n"
    r"(?:\s*(?P<varies><!-- varies -->)?\s*^```output\n(?P<output>(?s:.*?))^```\n)?"
    r"(?:\s*^!\[[^\]]*\]\((?P<picture>[^)]+)\))?",
    re.MULTILINE,
)
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?(e[-+]?\d+)?")
_MORE = "...\n"
#: Another processor or another release of JAX moves the last digits.
_DRIFT = 0.02


class Outcome(NamedTuple):
    example: re.Match[str]
    #: As much of it as the page shows.
    printed: str
    figure: Figure | None


def examples(text: str) -> list[re.Match[str]]:
    found = _EXAMPLE.finditer(text)
    return [each for each in found if each["language"] == "python" or each["output"] is not None]


def outcomes(text: str, name: str, namespace: dict[str, object]) -> Iterator[Outcome]:
    """Run each example of a page, in the current folder."""
    for number, example in enumerate(examples(text), 1):
        with contextlib.redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", dj.DegjaxWarning)
            if example["language"] == "python":
                exec(compile(example["code"], f"{name}, example {number}", "exec"), namespace)
            else:
                commands = (shlex.split(line) for line in example["code"].replace("\\\n", "").splitlines())
                for words in commands:
                    if words[:1] == ["degjax"] and main(words[1:]) != 0:
                        raise RuntimeError(f"{name}, example {number}: {shlex.join(words)} failed.")
        lines = [line.rstrip() + "\n" for line in stream.getvalue().rstrip().splitlines()]
        if (stored := example["output"] or "").splitlines(keepends=True)[-1:] == [_MORE]:
            lines = [*lines[: stored.count("\n") - 1], _MORE]
        yield Outcome(example, "".join(lines), pyplot.gcf() if pyplot.get_fignums() else None)
        pyplot.close("all")


def agree(stored: str, printed: str, numbers: bool = True) -> bool:
    """Whether two outputs have the same words, and the same numbers but for drift or rounding."""
    if _NUMBER.sub("#", stored).split() != _NUMBER.sub("#", printed).split():
        return False
    for old, new in zip(_NUMBER.finditer(stored), _NUMBER.finditer(printed), strict=True) if numbers else ():
        one, other = (float(each[0].replace(",", "")) for each in (old, new))
        last_digit = float(f"1.01{old[2] or ''}") / 10 ** len(old[1]) if old[1] else 0
        if abs(one - other) > max(_DRIFT * abs(one), last_digit):
            return False
    return True


def refresh(page: Path) -> None:
    text, outputs = page.read_text(encoding="utf-8"), []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example, printed, figure in outcomes(text, page.name, {"__name__": "manual"}):
            if example["output"] is not None:
                outputs.append((example["code"], printed))
            if figure is not None and example["picture"]:
                (target := page.parent / example["picture"]).parent.mkdir(exist_ok=True)
                figure.savefig(target, dpi=110, metadata={"Software": None})
    # The page may have been edited while it ran.
    text = page.read_text(encoding="utf-8")
    for example in reversed(examples(text)):
        if example["output"] is not None and outputs and outputs[-1][0] == example["code"]:
            text = text[: example.start("output")] + outputs.pop()[1] + text[example.end("output") :]
    page.write_text(text, encoding="utf-8")
    if outputs:
        sys.exit(f"The code of {page.name} changed while it ran. Run it again.")


def refresh_notebook(path: Path) -> None:
    import nbclient
    import nbformat

    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    kept = copy.deepcopy(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
        nbclient.NotebookClient(notebook, timeout=900, record_timing=False).execute(
            cwd=folder, env=environment
        )
    notebook.metadata = kept
    nbformat.write(notebook, path)


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    for argument in sys.argv[1:]:
        (refresh_notebook if argument.endswith(".ipynb") else refresh)(Path(argument).resolve())
