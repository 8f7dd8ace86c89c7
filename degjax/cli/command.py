"""Run a study from its file to its outputs."""

import hashlib
import os
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import pandas as pd
import tomli_w

from degjax.api.analyses import Analysis
from degjax.api.files import Result, save
from degjax.api.plans import Plan
from degjax.cli import analysis, console, output
from degjax.cli.drafting import Draft, draft
from degjax.cli.opening import opening
from degjax.cli.sections import Section
from degjax.cli.spelling import spelt
from degjax.cli.study import Questions, Study, read_study, study_of
from degjax.cli.targets import check_outputs
from degjax.core.contract import AbstractModel
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import DegjaxError, FitError, ModelWarning, distinct, warn
from degjax.life.answer import LifeAnswer
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.results.atomic import write_atomically
from degjax.results.workbook import check_new_workbook


@dataclass
class _Progress:
    """What a run has found so far, and how it is told."""

    options: Namespace
    warnings: console.Warnings
    #: For `degjax analyse`, what was taken from each column, unless that has been said in the same place.
    taken: Sequence[str] = ()
    parts: dict[str, output.Part] = field(default_factory=dict)
    results: dict[str, Result] = field(default_factory=dict)
    #: What the report shows beside the results, and is not saved.
    further: list[Lifetime | pd.DataFrame] = field(default_factory=list)
    data: Data | Failures | None = None
    answers: analysis.Answers | None = None

    def add(self, name: str, result: Result, part: output.Part) -> None:
        self.parts[name], self.results[name] = part, result

    def status(self, text: str) -> None:
        console.status(text, always=self.options.command == "analyse")

    def tell(self, texts: Sequence[str], warnings: Sequence[str]) -> None:
        """`warnings` are those that the texts hold."""
        for text in () if self.options.json else filter(None, texts):
            console.show(text + "\n")
        self.warnings.release(() if self.options.json else warnings)

    def tell_all_so_far(self, title: str | None) -> None:
        if not self.parts:
            return
        self.status("")
        fit, answers = self.results.get("fit"), self.answers
        first = answers and (answers.headline or repr(answers.estimates[0]))
        concerns = list(first.concerns) if isinstance(first, LifeAnswer) else self.warnings.all
        texts = [
            title or "",
            *opening(first, concerns, fit.findings if isinstance(fit, Analysis) else None),
            "" if self.data is None else output.data_text(self.data, self.taken, concerns),
            *(self.parts[name].text for name in sorted(self.parts, key=lambda name: name != "lifetime")),
        ]
        self.tell(texts, concerns)


def run(path: Path, folder: Path | None, options: Namespace, warnings: console.Warnings) -> None:
    """`options` are those of the command line."""
    with warnings.during("study"):
        study = read_study(path, folder)
    _run(study, [each for each in study.inputs if each != path], _Progress(options, warnings))


def analyse(options: Namespace, warnings: console.Warnings) -> None:
    """Run the study that the flags amount to."""
    drafted = draft(options)
    console.note(f"Read {', '.join(file.name for file in options.files)}.")
    for line in drafted.taken:
        console.note(f"  {line}")
    with warnings.during("study"):
        study = study_of(Section("in the flags", drafted.document), Path())
    _run(
        study,
        study.inputs,
        _Progress(options, warnings, () if console.one_stream() else drafted.taken),
        drafted,
    )


def _write_study(drafted: Draft, path: Path) -> None:
    text = "# To run this study, give its path to `degjax run`.\n\n" + tomli_w.dumps(
        drafted.beside(path.parent)
    )
    if path.exists() and path.read_bytes().replace(b"\r\n", b"\n") != text.encode():
        raise DegjaxError(
            f"--write-study would overwrite {str(path)!r}, which may hold your edits. Give another path."
        )
    write_atomically(path, text)
    console.note(f"Wrote {path}")


def _checksums(files: Sequence[Path]) -> dict[str, str]:
    found = {}
    for path in (each for each in files if each.is_file() and os.access(each, os.R_OK)):
        with path.open("rb") as file:
            found[str(path) if path.name in found else path.name] = hashlib.file_digest(
                file, "sha256"
            ).hexdigest()
    return found


def _run(study: Study, data_files: Sequence[Path], found: _Progress, drafted: Draft | None = None) -> None:
    options, warnings = found.options, found.warnings
    asked = {
        "assumed": study.assumed,
        "fit": study.read,
        "posterior": study.sample,
        "plan": study.plan,
        "analysis": study.analyse,
    }
    files = {name: options.save / f"{name}.json" for name in asked if options.save and asked[name]}
    outputs = [("--save", file) for file in files.values()]
    outputs += [("--report", options.report), ("--write-study", options.write_study)]
    check_outputs(study.inputs, [(option, path) for option, path in outputs if path], options.save)
    if options.work_order is not None:
        if study.plan is None:
            raise DegjaxError(
                "--work-order writes a plan, and the study has no [plan]. Add one, or leave it out."
            )
        check_new_workbook(options.work_order)

    if drafted is not None and options.write_study is not None:
        _write_study(drafted, options.write_study)
    checksums = _checksums(data_files) if options.report else {}

    try:
        source = _estimate(study, found)
    finally:  # what was found is not lost if a later part fails
        found.tell_all_so_far(study.title)
    if study.plan is not None:
        found.status("Planning the next test. The first time, that takes a minute or two...")
        with warnings.during("plan"):
            found.add("plan", plan := study.plan(source), part := output.plan_part(plan))
        found.tell([part.text], plan.warnings)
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
        found.status("Drawing the report...")
        with warnings.during("report"):
            _report(study, found, checksums)
        console.note(f"Wrote {options.report}")
    if options.json:
        # What was said of the files goes with the first part.
        first, said = next(iter(found.parts)), warnings.by_part
        general = [text for name in ("study", "data", first) for text in said.get(name, [])]
        console.show(output.as_json(found.parts, said | {first: general}))


def _estimate(study: Study, found: _Progress) -> ParameterSource:
    """Everything up to the plan."""
    warnings = found.warnings
    model: AbstractModel
    source: ParameterSource
    (name, model), data, ranking = next(iter(study.models.items())), None, None
    if study.assumed is not None:
        with warnings.during(basis := "assumed"):
            found.add(basis, source := study.assumed, output.source_part(name, source))
    if study.read is not None and study.analyse is not None:
        with warnings.during("data"):
            found.data = data = study.read()
            assert isinstance(data, Data)
        found.status("Analysing the readings...")
        with warnings.during("fit"):
            found.add("fit", source := study.analyse(data), output.analysis_part(source))
        basis = "fit"
    elif study.read is not None:
        with warnings.during("data"):
            found.data = data = study.read()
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
        found.status("Sampling the posterior...")
        with warnings.during(basis := "posterior"):
            found.add(basis, source := study.sample(model, data), output.source_part(name, source))
    if study.questions is not None:
        found.status("Working out the life. The first time, that takes up to a minute...")
        with warnings.during("lifetime"):
            answers = analysis.answer(source, study.questions, ranking)
            if (headline := answers.headline) is not None:
                concerns = tuple(distinct([*warnings.all, *headline.concerns]))
                answers = answers._replace(headline=replace(headline, concerns=concerns))
            found.parts["lifetime"] = output.lifetime_part(answers, study.questions, basis)
        found.answers = answers
        found.further.append(answers.life)
    return source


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


def _report(study: Study, found: _Progress, checksums: dict[str, str]) -> None:
    from degjax.reporting.page.contents import Job
    from degjax.reporting.report import report

    asked = study.questions or Questions()
    names = ("quantiles", "mean", "level", "replicates", "seed", "required")
    options = {name: getattr(asked, name) for name in names}
    options |= {"times": asked.reliability, "interval": asked.interval or "wald"}
    # Readings have their own checksums, of the very bytes that were read.
    files = found.data.files if isinstance(found.data, Data) else checksums
    settings = {"The command": found.options.typed, "The study": study.text}
    shown = (*found.results.values(), *found.further, Job(files, settings, spelt))
    path, warnings = found.options.report, found.warnings.all
    report(*shown, path=path, title=study.title, checks=study.checks, warnings=warnings, **options)
