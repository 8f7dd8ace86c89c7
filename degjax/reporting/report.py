"""One self-contained HTML page that gives the answer, and the reasons to trust or doubt it."""

import datetime
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar, cast
from warnings import WarningMessage

import numpy as np

from degjax.data.readings import Data
from degjax.errors import DegjaxError, intercepting, suggest
from degjax.inference.maximum import INTERVALS
from degjax.inference.refit import checked_replicates
from degjax.life.estimate import IntervalOptions
from degjax.life.threshold import Threshold
from degjax.numerics import caps
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import finite, share
from degjax.reporting import wording
from degjax.reporting.page import answer, assumptions, evidence
from degjax.reporting.page.blocks import Block, Items, render
from degjax.reporting.page.contents import Contents, Result, gather
from degjax.reporting.questions import Question
from degjax.results.atomic import as_path, write_atomically
from degjax.results.release import release

# A path like these is a slip: most likely the name of the data, or a wish for another format.
_NOT_PAGES = re.compile(r"\.(csv|tsv|txt|xlsx?|json|toml|py|ipynb|pdf|docx|png)", re.IGNORECASE)
_Item = TypeVar("_Item")


@guarded("The report")
def report(
    *results: "Result | str | os.PathLike[str]",
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    threshold: Threshold | None = None,
    start: float | None = None,
    quantiles: float | Iterable[float] = (0.1, 0.5),
    times: float | Iterable[float] = (),
    mean: bool = True,
    level: float = 0.95,
    interval: str = "wald",
    replicates: int | None = None,
    seed: int | None = None,
    checks: bool = True,
    warnings: Iterable[str | Warning | WarningMessage] = (),
) -> Path:
    """Write one HTML page: the answer and its warnings, then plots, checks, assumptions and the work order.

    The page needs no other file and runs no script. If writing fails, an earlier file stays as it was.

    Args:
        *results: In any order: analyses, fits, posteriors, assumed values, lifetimes, estimates, plans, and tables
            such as that of `dj.compare`. The last may be the path.
        path: The file to write, which is replaced.
        threshold, start: Adds the life at use of each fit, posterior or set of assumed values.
        quantiles, mean, times: What to state of each life: the times by which these shares have failed, the
            mean, and the reliability at these times. The first of them all is the headline.
        level, interval, replicates, seed: As for `life.quantile`. The last three apply to fits.
        checks: Whether to run the formal checks of each fit, which refit it to 199 simulated tests.
        warnings: Further warnings to show, as text or as caught by `warnings.catch_warnings`.

    Returns:
        The path written.
    """
    if path is None and results and isinstance(last := results[-1], str | os.PathLike):
        results, path = results[:-1], cast("str | os.PathLike[str]", last)
    target = _target(path)
    if interval not in INTERVALS:
        raise DegjaxError(f"There is no interval {interval!r}. {suggest(interval, INTERVALS)}")
    if replicates is not None:
        checked_replicates(replicates, 1)
    level, how = share("level", level), IntervalOptions(interval, replicates, seed)
    questions = [
        *(
            Question("quantile", share("Each of quantiles", p), level, how)
            for p in caps.CASES.listed("quantiles", _each(quantiles))
        ),
        *[Question("mean", None, level, how)] * bool(mean),
        *(
            Question("reliability", finite("Each of times", t), level, how)
            for t in caps.CASES.listed("times", _each(times))
        ),
    ]
    if not questions:
        raise DegjaxError(
            "With no quantiles, no times and mean=False there is nothing to state. Ask for one."
        )

    caught: list[Warning] = []
    with intercepting(caught.append):
        found = gather(cast(Result, results), questions, threshold, start)
        headlines, details = answer.answer(found)
        sections: dict[str, list[Block]] = {
            "The answer": headlines,
            "Plots": evidence.plots(found),
            "Checks": evidence.verdicts(found, bool(checks)),
            "Assumptions": assumptions.assumptions(found),
            "Work order": assumptions.work_orders(found),
        }
    given: Iterable[str | Warning | WarningMessage] = _each(warnings)
    if doubts := _distinct([*given, *caught]):
        # High enough to be on the first screen, however many answers there are.
        headlines.insert(2, Items(doubts, "Read this before relying on the answer"))
    headlines += details

    byline = f"Made on {datetime.date.today():%Y-%m-%d} with degjax {release()}"
    write_atomically(target, render(_title(found) if title is None else str(title), byline, sections))
    return target


def _target(path: str | os.PathLike[str] | None) -> Path:
    """The path, refused before any time is spent if it plainly cannot be meant."""
    if path is None:
        raise DegjaxError('Say where to write the page: dj.report(fit, "report.html"), or path=.')
    target = as_path(path)
    if _NOT_PAGES.fullmatch(target.suffix):
        raise DegjaxError(
            f"The report is an HTML page, so {target.name!r} is left alone. Give a name that ends in .html; "
            "a browser can print it to PDF."
        )
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        write_atomically(target, "")  # fails, with the usual message
    return target


def _each(given: _Item | Iterable[_Item] | None) -> Iterable[_Item]:
    if given is None:
        return []
    return given if np.iterable(given) and not isinstance(given, str) else [cast(_Item, given)]


def _distinct(warnings: list[str | Warning | WarningMessage]) -> list[str]:
    """The text of each warning, unless another says the same and more."""
    texts = list(dict.fromkeys(str(getattr(each, "message", each)) for each in warnings))
    return [text for text in texts if text and not any(text in other for other in texts if other != text)]


def _title(found: Contents) -> str:
    if found.plans and not found.lives:
        return "Test plan"
    measured = {wording.signal(source) for source in found.sources if source.model.reads is Data} - {"value"}
    return "Degradation report" + (f": {measured.pop()}" if len(measured) == 1 else "")
