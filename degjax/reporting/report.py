"""One self-contained HTML page that gives the answer, and the reasons to trust or doubt it."""

import datetime
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar, cast
from warnings import WarningMessage

import numpy as np

from degjax.api.analyses import Analysis
from degjax.data.readings import Data
from degjax.errors import DegjaxError, distinct, intercepting, suggest
from degjax.inference.maximum import INTERVALS
from degjax.inference.refit import checked_replicates
from degjax.life.estimate import IntervalOptions
from degjax.life.threshold import Threshold
from degjax.numerics import caps
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import finite, positive, share
from degjax.reporting import wording
from degjax.reporting.page import answer, assumptions, evidence, record
from degjax.reporting.page.blocks import Block, Items, Text, Verdict, render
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
    required: float | None = None,
) -> Path:
    """Write one HTML page to hand on: the answer with one picture, then concerns, findings and detail.

    The page needs no other file and runs no script. If writing fails, an earlier file stays as it was.

    Args:
        *results: In any order: analyses, fits, posteriors, assumed values, lifetimes, estimates, plans, and tables
            such as that of `dj.compare`. The last may be the path.
        path: The file to write, which is replaced.
        title: The heading of the page. By default it names what was measured.
        threshold, start: Adds the life at use of each fit, posterior or set of assumed values.
        quantiles, mean, times: What to state of each life: the times by which these shares have failed, the
            mean, and the reliability at these times. The first of them all is the headline.
        level, interval, replicates, seed: As for `life.quantile`. The last three apply to fits.
        checks: Whether to run the formal checks of each fit, which refit it to 199 simulated tests.
        warnings: Further warnings to show, as text or as caught by `warnings.catch_warnings`.
        required: A life to be met. The page then says whether the first of the quantiles meets it.

    Returns:
        The path written.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> fit = dj.fit(dj.Gamma(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)
        >>> dj.report(fit, "leds.html", threshold=50, required=12, mean=False, checks=False).name
        'leds.html'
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

    required = None if required is None else positive("required", required)

    caught: list[Warning] = []
    with intercepting(caught.append):
        found = gather(cast(Result, results), questions, threshold, start, required)
        headlines, details = answer.answer(found)
        picture = evidence.reliability(found.lives[0], found) if found.lives else []
        further: dict[str, list[Block]] = {
            "Findings": evidence.findings(found),
            "Figures": details,
            "Plots": evidence.plots(found),
            "Checks": evidence.verdicts(found, bool(checks)),
            "Assumptions": assumptions.assumptions(found),
            "Work order": assumptions.work_orders(found),
            "Data and settings": record.record(found),
        }
    given: Iterable[str | Warning | WarningMessage] = _each(warnings)
    planned = {text for plan in found.plans for text in plan.warnings}  # these stand with their plans
    doubts = [
        text
        for text in distinct(str(getattr(each, "message", each)) for each in [*given, *caught])
        if text not in planned
    ]
    sections = {"The answer": _opening(found, headlines, picture, doubts)} | further

    names = ", ".join(record.files(found))
    byline = f"Made on {datetime.date.today():%Y-%m-%d} with degjax {release()}" + f", from {names}" * bool(
        names
    )
    write_atomically(
        target, render(_title(found) if title is None else str(title), byline, sections, found.job.spell)
    )
    return target


def _opening(found: Contents, headlines: list[Block], picture: list[Block], doubts: list[str]) -> list[Block]:
    """The first answer and its picture, and then the concerns, before any further answers."""
    concerns: list[Block] = []
    if doubts:
        concerns.append(Items(doubts, "Concerns: read these before relying on the answer"))
        caution = f"{wording.count(len(doubts), 'concern')} below may overturn this."
        headlines = [
            each._replace(caution=caution) if isinstance(each, Verdict) else each for each in headlines
        ]
    elif any(isinstance(source, Analysis) for source in found.sources):
        concerns.append(Text("The analysis raised no concern."))
    return [*headlines[:1], *picture, *concerns, *headlines[1:]]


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


def _title(found: Contents) -> str:
    if found.plans and not found.lives:
        return "Test plan"
    measured = {wording.signal(source) for source in found.sources if source.model.reads is Data} - {"value"}
    return "Degradation report" + (f": {measured.pop()}" if len(measured) == 1 else "")
