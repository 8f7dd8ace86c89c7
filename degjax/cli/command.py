"""Run a study from its file to its outputs."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from degjax.cli import analysis, console, output
from degjax.cli.output import Part
from degjax.cli.study import Study, read_study
from degjax.errors import DegjaxError, FitError, ModelWarning, warn
from degjax.results.results import save


def run(path: Path, folder: Path | None, as_json: bool, report: Path | None, saved: Path | None) -> None:
    """Text appears part by part, so what was found is not lost if a later part fails."""
    warnings = console.Warnings()
    with warnings.during("study"):
        study = read_study(path, folder)
    files = {} if saved is None else {name: saved / f"{name}.json" for name in _saved_parts(study)}
    _check_outputs(study.inputs, report, files, saved)

    results: dict[str, Any] = {}
    parts: dict[str, Part] = {}
    if study.title and not as_json:
        console.show(study.title + "\n")
    for name, part in _steps(study, warnings, results):
        parts[name] = part
        if not as_json:
            console.show(part.text + "\n")

    for name, file in files.items():
        if name in results:
            file.parent.mkdir(parents=True, exist_ok=True)
            save(results[name], file)
            console.note(f"Wrote {file}")
    if report is not None:
        console.status("Drawing the report...")
        with warnings.during("report"):
            _report(study, results, warnings.all, report)
        console.note(f"Wrote {report}")
    if as_json:
        # What was said of the files goes with the first part.
        first, said = next(iter(parts)), warnings.by_part
        general = [text for name in ("study", "data", first) for text in said.get(name, [])]
        console.show(output.as_json(parts, said | {first: general}))


def _steps(study: Study, warnings: console.Warnings, results: dict[str, Any]) -> Iterator[tuple[str, Part]]:
    """Each part as it is done. `results` gathers the objects behind them."""
    (name, model), data = next(iter(study.models.items())), None
    if study.assumed is not None:
        with warnings.during("assumed"):
            results["assumed"], part = study.assumed, output.source_part(name, study.assumed)
        yield "assumed", part
    if study.read is not None:
        with warnings.during("data"):
            data = study.read()
            if study.questions is not None:
                analysis.check_threshold(model, data, study.questions)
            choice = _choose(study, data)
        if choice is not None:
            with warnings.during("fit"):
                name, model = choice.name, choice.fit.model
                checks = analysis.check(choice.fit) if study.checks and not model.life_test else None
                part = output.fit_part(choice, checks)
            results |= {"fit": choice.fit, "ranking": choice.ranking}
            yield "fit", part._replace(text=f"{data!r}\n\n{part.text}")
    if study.sample is not None:
        console.status("Sampling the posterior...")
        with warnings.during("posterior"):
            results["posterior"] = study.sample(model, data)
            part = output.source_part(name, results["posterior"])
        yield "posterior", part

    basis = next(name for name in ("posterior", "fit", "assumed") if name in results)
    if study.questions is not None:
        with warnings.during("lifetime"):
            answers = analysis.answer(results[basis], study.questions, results.get("ranking"))
            results["lifetime"], part = answers.life, output.lifetime_part(answers, study.questions, basis)
        yield "lifetime", part
    if study.plan is not None:
        console.status("Planning the test...")
        with warnings.during("plan"):
            results["plan"] = study.plan(results[basis])
            part = output.plan_part(results["plan"])
        yield "plan", part


def _choose(study: Study, data: Any) -> analysis.Choice | None:
    console.status(f"Fitting {len(study.models)} model(s), a few seconds each...")
    try:
        # The formal checks cover all that the quick ones would say.
        return analysis.choose(study.models, data, quick_checks=not study.checks)
    except FitError as error:
        # Priors can settle what the data alone leave open.
        if study.sample is None or len(study.models) > 1:
            raise
        warn(f"There is no maximum-likelihood fit, so the results lean on the priors. {error}", ModelWarning)
        return None


def _report(study: Study, results: dict[str, Any], warnings: list[str], path: Path) -> None:
    from degjax.reporting.report import report

    options: dict[str, Any] = {}
    if (asked := study.questions) is not None:
        options = {
            "quantiles": asked.quantiles,
            "times": asked.reliability,
            "mean": asked.mean,
        } | asked.options
    shown = [result for name, result in results.items() if name != "ranking" or len(result) > 1]
    report(*shown, path=path, title=study.title, checks=study.checks, warnings=warnings, **options)


def _saved_parts(study: Study) -> list[str]:
    asked = {"assumed": study.assumed, "fit": study.read, "posterior": study.sample, "plan": study.plan}
    return [name for name, part in asked.items() if part is not None]


def _same(one: Path, other: Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _check_outputs(
    inputs: list[Path], report: Path | None, files: dict[str, Path], saved: Path | None
) -> None:
    """Refuse an output that would replace an input or cannot be written, before any time is spent."""
    outputs = [("--save", file) for file in files.values()] + [("--report", report)] * (report is not None)
    taken = [(path, "an input of the study") for path in inputs]
    for option, path in outputs:
        assert path is not None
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
