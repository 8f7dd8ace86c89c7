"""The steps of an analysis, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from degjax.analysis import concerns, findings, preparation
from degjax.analysis.candidate import LEAST_WEIGHT, Candidate, akaike_weights, weighed
from degjax.analysis.contest import Contest, contest, form_of, handicapped
from degjax.analysis.forms import Form, Table
from degjax.analysis.own_models import weighed_models
from degjax.analysis.stress_law import Bend, stress_law
from degjax.core import ramps
from degjax.core.contract import AbstractModel
from degjax.core.stress import Stress
from degjax.data.readings import Data
from degjax.diagnostics.ranking import attempt
from degjax.errors import FitError, joined
from degjax.parts.scoring import Linearised

#: The leading model, as it is written out, keeps the variances that chance would give in under this share of tests.
_KEPT = 0.1


class Outcome(NamedTuple):
    """`data` are the readings that were used. `leading` is the heaviest model with straight stress laws."""

    data: Data
    leading: Candidate
    candidates: list[Candidate]
    #: The leading model without the harshest level of each stress whose law bends.
    milder: list[Candidate]
    set_aside: pd.DataFrame
    checks: list[concerns.Check]
    findings: list[str]
    concerns: list[str]


def _written_out(candidate: Candidate, found: Contest) -> Candidate:
    """The leader as a user would write it: with a named curve, and without what the readings do not show."""
    model, values = form_of(candidate).plainest(candidate.estimate)
    model = model.without(findings.unclear_spreads(candidate, _KEPT))
    near = Linearised(model, np.array([values[name] for name in model.names]), found.near.sample)
    return replace(candidate, fitted=model).known_as(near.with_best_variances())


def _by_likelihood(candidate: Candidate, data: Data) -> Candidate:
    fit, notes = attempt(candidate.model, data)
    if fit is None:
        return replace(candidate, uncertainty=None, criterion=np.nan, note=joined(" ", notes))
    return candidate.fitted_as(fit)


def _weighed_forms(found: Contest, bends: list[Bend], data: Data) -> tuple[Candidate, list[Candidate]]:
    """The leading model, and all. Least squares cannot take censored specimens, so with those each is fitted again."""
    censored = data.read_once and data.side.any()
    straight, bent = found.candidates, [each.candidate for each in bends]
    if censored:
        straight, bent = ([_by_likelihood(each, data) for each in some] for some in (straight, bent))
        if all(each.uncertainty is None for each in straight):
            raise FitError(straight[0].note)
    shares = akaike_weights(handicapped(straight))
    straight = [
        findings.named(found.known(each) if share >= LEAST_WEIGHT and not censored else each)
        for each, share in zip(straight, shares, strict=True)
    ]
    odds = list(shares)
    for each, bend in zip(map(findings.named, bent), bends, strict=True):
        straight.append(each.restrained(bend.square, bend.sd) if each.uncertainty else each)
        odds.append(bend.odds if each.uncertainty else 0.0)
    leader = replace(straight[shares.argmax()], weight=1.0)
    leading = _written_out(leader, found)
    if censored and (leading := _by_likelihood(leading, data)).uncertainty is None:
        leading = leader
    return leading, weighed(straight, odds)


@np.errstate(all="ignore")
def conduct(
    data: Data, stresses: Sequence[Stress], batch: str | None, models: Mapping[str, AbstractModel] | None
) -> Outcome:
    data, wild = preparation.with_sound_repeats(data)
    simplest = preparation.plainest(data, stresses)
    simplest.check_estimable(simplest.prepare(data))
    settled, said = preparation.with_settled_start(data)
    settled, thinning = preparation.thinned(settled)
    batching = (
        preparation.batching(settled, stresses, batch) if batch else preparation.Batching(False, [], [])
    )
    table = Table.of(settled, stresses, batch if batching.usable else None)
    found = contest(table)
    law, rows = stress_law(table, found), table.rows[found.screen.aside]
    checks, mispredicted = concerns.backtest(table, found)
    doubts = [
        *ramps.cautions(simplest, data),
        *(batching.concerns if batch else concerns.of_unnamed_batches(table, found)),
        *concerns.of_size(data, simplest),
        *concerns.of_limits(data, simplest),
        *law.concerns,
        *mispredicted,
        *concerns.of_errors(table, found),
    ]
    scale = " (in logarithms)" if data.gauge.transform else ""
    if models is None:
        used = preparation.emptied(settled, rows)
        leading, candidates = _weighed_forms(found, law.bends, used)
        leader = found.known(found.leader)
        said = [*findings.of_curves(candidates, scale), *findings.of_scatter(leader, scale), *said, *thinning]
        if law.concerns and any(each.odds for each in law.bends):
            said.append(
                "The interval allows for a stress law that bends smoothly, but not for one that breaks."
            )
        elif any(each.odds for each in law.bends):
            said.append(
                "The rates lean toward a stress law that bends, though no more than chance explains. That would "
                "shorten the life, so the interval allows for it."
            )
    else:
        used = preparation.emptied(data, rows)
        candidates, against = weighed_models(models, used)
        leading, doubts = candidates[0], doubts + against
        said = [
            f"Of the models given, {leading.name} fits best, with {100 * leading.weight:.0f} % of the weight."
        ]
    said += [*batching.findings, *law.findings, *findings.of_errors(table, found)]
    said += [*findings.of_remarks(used, leading.model), *wild]
    return Outcome(
        used,
        leading,
        candidates,
        law.milder,
        findings.set_aside(table, found),
        law.checks + checks,
        said,
        doubts,
    )


def written_models(outcome: Outcome) -> list[AbstractModel]:
    """The leading model, and then the others that have a weight, each as a user would write it."""
    found = [outcome.leading.model]
    for each in outcome.candidates:
        if each.weight > 0 and isinstance(each.model, Form):
            found.append(each.model.plainest(each.estimate)[0].without(findings.unclear_spreads(each, _KEPT)))
    return list(dict.fromkeys(found))
