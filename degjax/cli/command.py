"""Run a study from its file to its outputs."""

import os
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import pandas as pd

from degjax.api.analyses import Analysis
from degjax.api.files import Result, save
from degjax.api.plans import Plan
from degjax.cli import analysis, console, output
from degjax.cli.study import Questions, Study, read_study
from degjax.core.contract import AbstractModel
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import DegjaxError, FitError, ModelWarning, warn
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.results.workbook import check_new_workbook


@dataclass
class _Findings:
    as_json: bool
    parts: dict[str, output.Part] = field(default_factory=dict)
    results: dict[str, Result] = field(default_factory=dict)
    #: What the report shows beside the results, and is not saved.
    further: list[Lifetime | pd.DataFrame] = field(default_factory=list)

    def add(self, name: str, result: Result | Lifetime, part: output.Part) -> None:
        """Text appears part by part, so what was found is not lost if a later part fails."""
        self.parts[name] = part
        if isinstance(result, Lifetime):
            self.further.append(result)
        else:
            self.results[name] = result
        if not self.as_json:
            console.show(part.text + "\n")


def run(path: Path, folder: Path | None, options: Namespace, warnings: console.Warnings) -> None:
    """`options` are those of the command line: `json`, `report`, `save` and `work_order`."""
    with warnings.during("study"):
        study = read_study(path, folder)
    asked = {
        "assumed": study.assumed,
        "fit": study.read,
        "posterior": study.sample,
        "plan": study.plan,
        "analysis": study.analyse,
    }
    files = {name: options.save / f"{name}.json" for name in asked if options.save and asked[name]}
    _check_outputs(study.inputs, options.report, files, options.save)
    if options.work_order is not None:
        if study.plan is None:
            raise DegjaxError(
                "--work-order writes a plan, and the study has no [plan]. Add one, or leave it out."
            )
        check_new_workbook(options.work_order)

    if study.title and not options.json:
        console.show(study.title + "\n")
    _carry_out(study, warnings, found := _Findings(options.json))
    saved = dict(found.results) if files else {}
    if isinstance(leading := saved.get("fit"), Analysis):
        with warnings.during("fit"):
            saved = {"analysis": leading} | saved | {"fit": leading.best}
    for name, result in saved.items():
        options.save.mkdir(parents=True, exist_ok=True)
        save(result, files[name])
        console.note(f"Wrote {files[name]}")
    if options.work_order is not None:
        cast(Plan, found.results["plan"]).to_excel(options.work_order)
        console.note(f"Wrote {options.work_order}")
    if options.report is not None:
        console.status("Drawing the report...")
        with warnings.during("report"):
            _report(study, found, warnings.all, options.report)
        console.note(f"Wrote {options.report}")
    if options.json:
        # What was said of the files goes with the first part.
        first, said = next(iter(found.parts)), warnings.by_part
        general = [text for name in ("study", "data", first) for text in said.get(name, [])]
        console.show(output.as_json(found.parts, said | {first: general}))


def _carry_out(study: Study, warnings: console.Warnings, found: _Findings) -> None:
    model: AbstractModel
    source: ParameterSource
    (name, model), data, ranking = next(iter(study.models.items())), None, None
    if study.assumed is not None:
        with warnings.during(basis := "assumed"):
            found.add(basis, source := study.assumed, output.source_part(name, source))
    if study.read is not None and study.analyse is not None:
        with warnings.during("data"):
            data = study.read()
            assert isinstance(data, Data)
        console.status("Analysing the readings...")
        with warnings.during("fit"):
            found.add("fit", source := study.analyse(data), output.analysis_part(source))
        basis = "fit"
    elif study.read is not None:
        with warnings.during("data"):
            data = study.read()
            if study.questions is not None:
                analysis.check_threshold(model, data, study.questions)
            choice = _choose(study, data)
        if choice is not None:
            (name, source, ranking), model = choice, choice.fit.model
            found.further += [ranking] * (len(ranking) > 1)
            with warnings.during(basis := "fit"):
                checks = analysis.check(choice.fit) if study.checks and isinstance(data, Data) else None
                found.add(basis, choice.fit, output.fit_part(choice, checks))
    if study.sample is not None:
        console.status("Sampling the posterior...")
        with warnings.during(basis := "posterior"):
            found.add(basis, source := study.sample(model, data), output.source_part(name, source))
    if study.questions is not None:
        with warnings.during("lifetime"):
            answers = analysis.answer(source, study.questions, ranking)
            found.add("lifetime", answers.life, output.lifetime_part(answers, study.questions, basis))
    if study.plan is not None:
        console.status("Planning the test...")
        with warnings.during("plan"):
            found.add("plan", plan := study.plan(source), output.plan_part(plan))


def _choose(study: Study, data: Data | Failures) -> analysis.Choice | None:
    console.status(f"Fitting {len(study.models)} model(s), a few seconds each...")
    try:
        # The formal checks cover all that the quick ones would say.
        return analysis.choose(study.models, data, quick_checks=not study.checks)
    except FitError as error:
        # Priors can settle what the data alone leave open.
        if study.sample is None or len(study.models) > 1:
            raise
        caution = "There is no maximum-likelihood fit, so the results lean on the priors. "
        warn(caution + str(error), ModelWarning)
        return None


def _report(study: Study, found: _Findings, warnings: list[str], path: Path) -> None:
    from degjax.reporting.report import report

    asked = study.questions or Questions()
    options = {name: getattr(asked, name) for name in ("quantiles", "mean", "level", "replicates", "seed")}
    options |= {"times": asked.reliability, "interval": asked.interval or "wald"}
    shown = (*found.results.values(), *found.further)
    report(*shown, path=path, title=study.title, checks=study.checks, warnings=warnings, **options)


def _same(one: Path, other: Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _check_outputs(
    inputs: list[Path], report: Path | None, files: dict[str, Path], saved: Path | None
) -> None:
    """Refuse an output that would replace an input or cannot be written, before any time is spent."""
    outputs = [("--save", file) for file in files.values()] + ([("--report", report)] if report else [])
    taken = [(path, "an input of the study") for path in inputs]
    for option, path in outputs:
        for other, what in taken:
            if _same(path, other):
                raise DegjaxError(
                    f"{option} would overwrite {str(path)!r}, which is {what}. Give another path."
                )
        taken.append((path, f"written by {option}"))
        folder = path.parent
        if saved is not None and _same(folder, saved):  # this folder is made if need be
            folder = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
        if path.is_dir():
            fault = "it is a folder"
        elif option == "--report" and path.suffix.lower() not in ("", ".html", ".htm"):
            fault = "the report is an HTML page, so its name ends in .html"
        elif not folder.is_dir():
            fault = f"there is no folder {str(folder)!r}"
        elif not os.access(path if path.exists() else folder, os.W_OK):
            fault = "you have no permission to"
        else:
            continue
        raise DegjaxError(f"{option} cannot write {str(path)!r}: {fault}. Give another path.")
