"""An analysis as saved data: each candidate with its estimates, and all that was said."""

from pathlib import Path
from typing import TypedDict, TypeVar

import numpy as np
import pandas as pd

from degjax.analysis.candidate import Candidate, Uncertainty
from degjax.analysis.concerns import Check
from degjax.analysis.conduct import Outcome
from degjax.analysis.result import Average
from degjax.data.readings import Data
from degjax.results import envelope
from degjax.results.models import Given, SavedModel, describe_model, rebuild_model

_Analysis = TypeVar("_Analysis", bound=Average)


class _SavedUncertainty(TypedDict):
    names: list[str]
    spreads: list[str]
    freedom: list[float]
    variance_covariance: list[list[float]]
    covariances: list[list[list[float]]]
    one_signed: str | None


class _SavedCandidate(TypedDict):
    """One that was not fitted has only its name and its note."""

    name: str
    note: str
    weight: float
    criterion: float | None
    log_likelihood: float | None
    model: SavedModel | None
    params: dict[str, float] | None
    uncertainty: _SavedUncertainty | None


class SavedAnalysis(TypedDict):
    seed: int
    leading: _SavedCandidate
    candidates: list[_SavedCandidate]
    milder: list[_SavedCandidate]
    set_aside: dict[str, list[float | str]]
    checks: list[Check]
    findings: list[str]
    concerns: list[str]
    raised: list[str]


def _describe(candidate: Candidate, data: Data) -> dict[str, object]:
    record: dict[str, object] = dict.fromkeys(("model", "params", "uncertainty"))
    record |= {
        name: getattr(candidate, name) for name in ("name", "note", "weight", "criterion", "log_likelihood")
    }
    if candidate.theta is not None:
        names = candidate.model.names
        record["model"] = describe_model(candidate.model, candidate.theta, data, data.gauge)
        record["params"] = dict(zip(names, candidate.theta, strict=True))
    if (known := candidate.uncertainty) is not None:
        arrays = {name: each for name, each in known._asdict().items() if name != "places"}
        arrays["one_signed"] = None if known.one_signed is None else names[known.one_signed]
        record["uncertainty"] = {"names": names, "spreads": [names[k] for k in known.places], **arrays}
    return record


def to_record(analysis: Average) -> dict[str, object]:
    outcome, data = analysis.outcome, analysis.data
    return {
        "seed": analysis.seed,
        "leading": _describe(outcome.leading, data),
        "candidates": [_describe(each, data) for each in outcome.candidates],
        "milder": [_describe(each, data) for each in outcome.milder],
        "set_aside": outcome.set_aside.to_dict("list"),
        "checks": outcome.checks,
        "findings": outcome.findings,
        "concerns": outcome.concerns,
        "raised": analysis.raised,
    }


def _rebuild(record: _SavedCandidate, data: Data, given: Given, file: Path) -> Candidate:
    criterion, height = np.array([record["criterion"], record["log_likelihood"]], dtype=float).tolist()
    if record["model"] is None or record["params"] is None:
        return Candidate(record["name"], None, note=record["note"])
    own = given if record["model"]["process"] is None else None
    model = rebuild_model(record["model"], record["params"], data, data.gauge, own, str(file))
    uncertainty = None
    if (saved := record["uncertainty"]) is not None:
        count, order = len(saved["spreads"]), [saved["names"].index(name) for name in model.names]
        uncertainty = Uncertainty(
            np.array([model.names.index(name) for name in saved["spreads"]], dtype=int),
            envelope.numbers(saved["freedom"], count),
            np.array(saved["variance_covariance"], dtype=float).reshape(count, count),
            envelope.numbers(saved["covariances"], 1 + count, len(order), len(order))[:, order][:, :, order],
            None if saved["one_signed"] is None else model.names.index(saved["one_signed"]),
        )
    theta = np.asarray(model.vector(record["params"]))
    return Candidate(
        record["name"], model, theta, uncertainty, criterion, float(record["weight"]), height, record["note"]
    )


def from_record(
    kind: type[_Analysis], record: SavedAnalysis, data: Data, given: Given, file: Path
) -> _Analysis:
    set_aside = pd.DataFrame(record["set_aside"], columns=["unit", "time", "reading", "expected"])
    outcome = Outcome(
        data,
        _rebuild(record["leading"], data, given, file),
        [_rebuild(each, data, given, file) for each in record["candidates"]],
        [_rebuild(each, data, given, file) for each in record["milder"]],
        set_aside.astype(dict.fromkeys(["time", "reading", "expected"], float) | {"unit": data.units.dtype}),
        [Check(*each) for each in record["checks"]],
        list(record["findings"]),
        list(record["concerns"]),
    )
    analysis = kind.of(outcome, int(record["seed"]))
    analysis.raised.extend(record["raised"])
    return analysis
