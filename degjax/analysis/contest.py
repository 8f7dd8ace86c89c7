"""The curves set against each other under one covariance, while gross errors are found and set aside."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from degjax.analysis.candidate import Candidate
from degjax.analysis.forms import Form, Table
from degjax.analysis.screening import Screen, screened
from degjax.errors import FitError
from degjax.numerics.arrays import HostTheta
from degjax.parts.scoring import Cells, Linearised, Sample, Whitener, fit_means, rough_variances

_ROUNDS = 30
#: A curve with more terms than the simplest needs so many readings for each.
_READINGS_A_TERM = 3
#: The odds that each bent curve, and a burn-in, start with. Several curves stand for the one doubt that wear bends.
_PRIOR_ODDS = 0.15
_UNSETTLED = "The readings do not determine its parameters."
#: What another form of the scatter must gain, in twice the restricted log-likelihood, to replace the usual one.
_CLEAR_GAIN = 8.0
#: A mean that moves by less than this, in squared standard errors, is at rest.
_AT_REST = 0.02


def form_of(candidate: Candidate) -> Form:
    return cast(Form, candidate.model)


def carried(theta: HostTheta, source: Form, model: Form, others: HostTheta | None = None) -> HostTheta:
    """The values of `source` as those of `model`. With `others`, these give the mean and theta only the variances."""
    values = dict(zip(source.names, theta, strict=True))
    if others is not None:
        values |= {
            name: each for name, each in zip(model.names, others, strict=True) if name in model.mean_names
        }
    return np.array([(values | model.fixed).get(name, 0.0) for name in model.names])


def _shift(one: Linearised, other: Linearised) -> Cells:
    """The difference between two means."""
    return np.subtract(*(each.sample.level - each.columns[..., 0] for each in (one, other)))


def handicapped(candidates: Sequence[Candidate]) -> Float[np.ndarray, " candidates"]:
    """Each one's AIC, with the prior odds against a bend and against a burn-in."""
    extras = [
        bool(each.free_bends or each.mean_curve.falls) + ("burn_in" not in each.fixed)
        for each in map(form_of, candidates)
    ]
    return np.array([each.criterion for each in candidates]) - 2 * np.log(_PRIOR_ODDS) * np.array(extras)


def refitted(candidates: Sequence[Candidate], sample: Sample, whiten: Whitener) -> list[Candidate]:
    """Each with its least squares under one covariance, and its AIC, corrected for the size of the sample."""
    found, count = list(candidates), float(np.sum(sample.design.weight))
    beside = sample.beside_levels(whiten.model, whiten.theta)
    for structure in dict.fromkeys(each.model.structure for each in candidates):
        members = [k for k, each in enumerate(candidates) if each.model.structure == structure]
        model, thetas = form_of(candidates[members[0]]), np.array([candidates[k].estimate for k in members])
        free = np.array([candidates[k].model.free for k in members]) & np.isin(model.names, model.mean_names)
        for k, terms, theta, squares, sound in zip(
            members, free.sum(1), *fit_means(model, thetas, free, sample, whiten), strict=True
        ):
            if sound and count > terms and (count >= _READINGS_A_TERM * terms or terms == free.sum(1).min()):
                penalty = 2 * terms * count / max(count - terms - 1, 0.5)
                penalty += 2 * (found[k].model.free.sum() - terms)
                twice = squares + whiten.log_determinant + count * np.log(2 * np.pi) - 2 * beside
                found[k] = replace(
                    found[k], theta=theta, criterion=twice + penalty, log_likelihood=-twice / 2, note=""
                )
            else:
                found[k] = replace(found[k], criterion=np.nan, log_likelihood=np.nan, note=_UNSETTLED)
    return found


class Contest(NamedTuple):
    """The candidates, and what was set aside. `near` is the fit whose covariance they share: that of the one that
    comes closest to the readings, since a mean that lacks a term would pass it off as scatter."""

    candidates: list[Candidate]
    near: Linearised
    screen: Screen

    @property
    def leader(self) -> Candidate:
        return self.candidates[int(np.nanargmin(handicapped(self.candidates)))]

    def advanced(self, sample: Sample) -> "Contest":
        """The means fitted again under the covariance so far, and then the variances."""
        near = self.near
        whiten = near.whiten if sample is near.sample else Whitener(near.model, near.theta, sample.design)
        candidates = refitted(self.candidates, sample, whiten)
        # Of two that come as close, the simpler leaves more to estimate the variances from.
        misses = np.array([-each.log_likelihood + each.criterion / 100 for each in candidates])
        if np.isnan(misses).all():
            raise FitError(
                "The readings do not determine even a straight line. Add units, readings or levels of stress, and "
                "check that the units wear at every level."
            )
        closest = candidates[int(np.nanargmin(misses))]
        theta = carried(near.theta, form_near(near), form_of(closest), closest.estimate)
        return Contest(
            candidates, Linearised(form_of(closest), theta, sample).with_best_variances(), self.screen
        )

    def settled(self, table: Table) -> "Contest":
        now, sample, tried = self, table.filled(self.screen, self.near), self.screen.aside.copy()
        for turn in range(_ROUNDS):
            before, now = now, now.advanced(sample)
            if turn < _ROUNDS - 1:
                now = now._replace(screen=table.spared(screened(now.screen, table.sample, now.near, tried)))
                tried |= now.screen.aside
            moved = (now.screen.aside != before.screen.aside).any()
            if moved or table.hidden.any() or sample.side is not None:
                sample = table.filled(now.screen, now.near)
            # The criteria are those under the covariance before, which must be much the same as this one.
            old, new = ((each.near.whiten(now.near.columns[..., :1]) ** 2).sum() for each in (before, now))
            if (
                sample.side is not None
            ):  # stand-ins follow the mean and the variances, which must have come to rest
                moved |= (now.near.whiten(_shift(before.near, now.near)[..., None]) ** 2).sum() > _AT_REST
            if turn and not moved and abs(new - old) < 1 + 0.02 * sample.level.size:
                break
        return now

    def with_best_scatter(self, table: Table) -> "Contest":
        """With whichever other forms of the scatter the readings clearly ask for."""
        now = self
        for changes in table.other_scatters(form_of(self.leader)):
            best, chosen, source = now.near, None, form_near(now.near)
            for change in changes:
                model = change(source)
                with contextlib.suppress(np.linalg.LinAlgError):  # that form gives some reading no variance
                    theta = now.near.rescaled(model, carried(now.near.theta, source, model))
                    near = Linearised(model, theta, now.near.sample, now.near.columns)
                    bar = max(best.height, now.near.height + _CLEAR_GAIN / 2)
                    if near.could_reach(bar) and (near := near.with_best_variances(0.5)).height > bar:
                        best, chosen = near, change
            if chosen is not None:
                models = [(each, chosen(form_of(each))) for each in now.candidates]
                candidates = [
                    replace(each, fitted=model, theta=carried(each.estimate, form_of(each), model))
                    for each, model in models
                ]
                # What looked wrong under one form of the scatter may be ordinary under another.
                now = Contest(candidates, best, now.screen).settled(table)
        return now

    def around(self, candidate: Candidate) -> Linearised:
        """The fit near a candidate's own mean, under the shared covariance."""
        model, near = form_of(candidate), self.near
        theta = near.rescaled(model, carried(near.theta, form_near(near), model, candidate.estimate))
        return Linearised(model, theta, near.sample, whiten=near.whiten)

    def known(self, candidate: Candidate) -> Candidate:
        """`candidate` with the uncertainty of its parameters."""
        return candidate.known_as(self.around(candidate), self.near)


def form_near(near: Linearised) -> Form:
    return cast(Form, near.model)


def _opened(table: Table, screen: Screen, each_its_own: bool) -> Contest:
    sample, candidates = screen.applied_to(table.sample), table.first_guesses(screen, each_its_own)
    model = form_of(candidates[0])
    # Ordinary least squares comes first: a covariance that grows with a wrong mean would excuse any miss.
    near = Linearised(model, rough_variances(model, candidates[0].estimate, sample, others=0.0), sample)
    return Contest(candidates, near, screen).settled(table)


def contest(table: Table) -> Contest:
    screen, found = table.spared(Screen.first(table.sample)), None
    with contextlib.suppress(FitError):
        found = _opened(table, screen, False)
    # Readings that no straight line fits at all are too far from it to start any other curve there.
    if found is None or np.isnan(found.candidates[0].criterion):
        found = _opened(table, screen, True)
    found = found.with_best_scatter(table)
    return (
        found.advanced(found.near.sample.keeping(~found.screen.aside)) if found.screen.aside.any() else found
    )
