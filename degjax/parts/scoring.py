"""Generalised least squares for the mean of a `NormalPath`, and restricted likelihood for its variances.

The mean is fitted with the covariance held still, so it rests on the first two moments alone. Maximum likelihood
would also read the mean from the size of the scatter, which is overconfident when increments are skewed. All of
this runs on the host, since the matrices are small and nothing then compiles.
"""

import itertools
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.coordinates import Coordinates
from degjax.numerics.arrays import HostTheta, HostThetas
from degjax.numerics.newton import Point, Rows, Vectors, maximise
from degjax.parts.components import Design, NormalPath, Parts, Table
from degjax.parts.gauges import Repeats
from degjax.parts.limits import Limits, Solved, StandIns

Cells: TypeAlias = Float[np.ndarray, "units readings"]
Marks: TypeAlias = Bool[np.ndarray, "units readings"]
Stacked: TypeAlias = Float[np.ndarray, "units readings columns"]
Flat: TypeAlias = Float[np.ndarray, "cells columns"]

_STEP = 1e-6


class Sample(NamedTuple):
    """Levels on a design. `scales` are as in `Coordinates`.

    Where a level has a `side` it is a limit, and the real one lies to that side. `repeats` hold the scatter within
    repeats. `constant` is what the log-likelihood has beside the density of the levels.
    """

    design: Design
    level: Cells
    scales: Float[np.ndarray, "2"]
    side: Cells | None = None
    repeats: Repeats | None = None
    constant: float = 0.0

    def beside_levels(self, model: NormalPath, theta: HostTheta) -> float:
        """The log-likelihood, less the density of the levels."""
        if self.repeats is None or "error_sd" not in model.names:
            return self.constant
        variance = model.get(theta, "error_sd") ** 2
        return self.constant + float(self.repeats.log_density(variance)) if variance > 0 else -np.inf

    def coordinates(self, model: NormalPath, theta: HostTheta) -> Coordinates:
        """Coordinates in which the whole mean moves, whatever the model fixes."""
        return Coordinates(np.isin(model.names, model.mean_names), theta, np.ones(len(theta)), self.scales)

    def keeping(self, kept: Marks) -> "Sample":
        return self._replace(design=self.design._replace(weight=self.design.weight * kept))


def _flat(columns: Stacked) -> Flat:
    return columns.reshape(columns.shape[0] * columns.shape[1], -1)


class Whitener:
    """The covariance at theta, as the map that makes readings independent and of variance 1."""

    def __init__(
        self, model: NormalPath, theta: HostTheta, design: Design, parts: Parts | None = None
    ) -> None:
        self.model, self.theta = model, theta
        self.parts = parts or model.variance_parts(theta, design)
        root = np.linalg.cholesky(model.own_covariance(theta, design, self.parts))
        #: The map for each unit's own block, and the shared columns after it.
        self.inverse = np.linalg.inv(root) * np.asarray(design.weight)[:, None]
        self.shared = self.own(np.asarray(model.shared_columns(theta, design, self.parts)))
        self.own_log_determinant = 2 * float(np.log(np.einsum("uii->ui", root)).sum())

    def own(self, columns: Stacked) -> Flat:
        return _flat(self.inverse @ columns)

    @cached_property
    def _whitened_parts(self) -> tuple[dict[str, Stacked], dict[str, Flat]]:
        own, shared = self.parts
        blocks = {name: self.inverse @ part @ self.inverse.swapaxes(1, 2) for name, part in own.items()}
        return blocks, {name: self.own(np.asarray(part)) for name, part in shared.items()}

    def times(self, name: str, flat: Flat) -> Flat:
        """The product of a part, once each unit is whitened, with `flat`."""
        blocks, columns = self._whitened_parts
        if name in columns:
            return columns[name] @ (columns[name].T @ flat)
        return _flat(blocks[name] @ flat.reshape(*self.inverse.shape[:2], -1))

    def trace(self, one: str, other: str | None = None) -> float:
        """That of such a part, or of the product of two. An own part comes before a shared one."""
        blocks, columns = self._whitened_parts
        if other is None:
            return float(np.einsum("uii", blocks[one]).sum() if one in blocks else (columns[one] ** 2).sum())
        if other in columns:
            return float(np.vdot(columns[other], self.times(one, columns[other])))
        return float(np.vdot(blocks[one], blocks[other]))

    @cached_property
    def _spectrum(self) -> tuple[Flat, Float[np.ndarray, " columns"]]:
        values, vectors = np.linalg.eigh(self.shared.T @ self.shared)
        return self.shared @ vectors, np.sqrt(1 + np.maximum(values, 0))

    @property
    def log_determinant(self) -> float:
        return self.own_log_determinant + 2 * float(np.log(self._spectrum[1]).sum())

    def within_units(self, miss: Table) -> tuple[Cells, Stacked]:
        """With V the covariance: V⁻¹·miss, and each unit's block of V⁻¹."""
        back, (axes, roots) = self.inverse.swapaxes(1, 2), self._spectrum
        span = back @ (axes / roots).reshape(*miss.shape, -1)
        own = back @ self.inverse
        pull = own @ miss[..., None] - span @ np.tensordot(miss, span, 2)[:, None]
        return pull[..., 0], own - span @ span.swapaxes(1, 2)

    def __call__(self, columns: Stacked) -> Flat:
        flat, (axes, roots) = self.own(columns), self._spectrum
        return flat - axes @ (axes.T @ flat / (roots * (1 + roots))[:, None])


@np.errstate(all="ignore")
def _misses(
    model: NormalPath, sample: Sample, coordinates: Coordinates, positions: Vectors, axes: Vectors
) -> Stacked:
    """For each position, the readings less the mean and then its slopes on `axes`: [units, readings, columns]."""
    steps = np.vstack([np.zeros(axes.shape[1]), _STEP * axes])
    means = np.asarray(model.means(coordinates.natural(model, positions[:, None] + steps), sample.design))
    columns = np.concatenate([sample.level - means[:, :1], (means[:, 1:] - means[:, :1]) / _STEP], axis=1)
    far = 1e8 * np.exp(sample.scales[0])
    return np.moveaxis(
        np.nan_to_num(columns, nan=far).clip(-far, far).reshape(-1, *sample.level.shape), 0, -1
    )


class MeanFits(NamedTuple):
    """Estimates, their whitened sums of squares, and whether each is a minimum that the data determine."""

    thetas: HostThetas
    squares: Float[np.ndarray, " problems"]
    sound: Bool[np.ndarray, " problems"]


def fit_means(
    model: NormalPath,
    thetas: HostThetas,
    free: Bool[np.ndarray, "problems parameters"],
    sample: Sample,
    whiten: Whitener,
) -> MeanFits:
    """From each row of `thetas`, the least squares in the parameters of the mean that are `free` in that row."""
    coordinates = sample.coordinates(model, thetas[0])
    free = free & coordinates.free
    first, moving = coordinates.position(model, thetas), free.any(0)
    axes, masks = np.eye(len(moving))[moving], free[:, moving]

    def objective(moves: Vectors, rows: Rows) -> Point:
        columns = whiten(_misses(model, sample, coordinates, first[rows] + moves @ axes, axes))
        columns = columns.T.reshape(len(rows), 1 + len(axes), -1)
        miss, slopes = columns[:, 0], columns[:, 1:] * masks[rows, :, None]
        curvature = slopes @ slopes.swapaxes(1, 2) + np.eye(len(axes)) * ~masks[rows, None]
        return Point(-(miss**2).sum(1) / 2, (slopes @ miss[..., None])[..., 0], -curvature)

    ascent = maximise(objective, np.zeros(masks.shape), tolerance=1e-4, steps=60)
    with np.errstate(all="ignore"):
        found = coordinates.natural(model, first + ascent.position @ axes)
        curvature = -ascent.point.hessian
        scale = np.sqrt(np.einsum("pii->pi", curvature))
        least = np.linalg.eigvalsh(np.nan_to_num(curvature / scale[:, None] / scale[..., None]))[:, 0]
    # A parameter that moves no reading has a slope of rounding error alone, which scaling would hide.
    sound = (ascent.decrement < 0.05) & (least > 1e-9) & (scale > 1e-3).all(1) & np.isfinite(found).all(1)
    return MeanFits(np.where(free, found, thetas), -2 * ascent.point.value, sound)


class Linearised:
    """The model near theta, where the mean is linear in its free parameters.

    With V the covariance and X the slopes of the mean, P = V⁻¹ − V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹. Once each unit is whitened,
    P is the identity less H·H', where H has few columns.
    """

    def __init__(
        self,
        model: NormalPath,
        theta: HostTheta,
        sample: Sample,
        columns: Stacked | None = None,
        whiten: Whitener | None = None,
    ) -> None:
        self.model, self.theta, self.sample = model, theta, sample
        self.coordinates = sample.coordinates(model, theta)
        self.free = model.free & self.coordinates.free
        self.position = self.coordinates.position(model, theta)
        axes = np.eye(len(theta))[self.free]
        self.columns = (
            _misses(model, sample, self.coordinates, self.position[None], axes)
            if columns is None
            else columns
        )
        self.whiten = whiten = whiten or Whitener(model, theta, sample.design)
        flat, shared = whiten.own(self.columns), whiten.shared.shape[1]
        lengths = np.linalg.norm(flat[:, 1:], axis=0) + 1e-150
        both = np.hstack([whiten.shared, flat[:, 1:] / lengths])
        root = np.linalg.cholesky(both.T @ both + np.diag([1.0] * shared + [1e-13] * len(axes)))
        inverse = np.linalg.inv(root)
        #: H, and what turns its columns into the weights of the readings in each estimate.
        self.span, self._weights = both @ inverse.T, inverse[:, shared:] / lengths
        self.rest = self.projected(flat[:, :1])[:, 0]
        determinant = whiten.own_log_determinant + 2 * np.log(np.diag(root)).sum() + 2 * np.log(lengths).sum()
        #: The restricted log-likelihood, up to a constant.
        self.height = -float(determinant + flat[:, 0] @ self.rest) / 2 + sample.beside_levels(model, theta)
        self.spreads = [name for name in (*whiten.parts.own, *whiten.parts.shared) if name not in model.fixed]
        self.places = [model.names.index(name) for name in self.spreads]

    def projected(self, flat: Flat) -> Flat:
        return flat - self.span @ (self.span.T @ flat)

    @property
    def variances(self) -> Float[np.ndarray, " spreads"]:
        return self.theta[self.places] ** 2

    @cached_property
    def _moved(
        self,
    ) -> tuple[Float[np.ndarray, "spreads cells columns"], Float[np.ndarray, "spreads columns columns"]]:
        """K·B and B'·K·B for each part K, where B is P·r beside H."""
        both = np.column_stack([self.rest, self.span])
        moved = np.array([self.whiten.times(name, both) for name in self.spreads]).reshape(-1, *both.shape)
        return moved, both.T @ moved

    @cached_property
    def _products(self) -> tuple[Vectors, Vectors, Vectors]:
        """For the parts K: r'PKPr, tr(PK), and the information tr(PKPK)/2."""
        (moved, inner), count, trace = self._moved, len(self.spreads), self.whiten.trace
        spanned, whole, plain = inner[:, 1:, 1:], [*map(trace, self.spreads)], np.zeros((count, count))
        for j, k in itertools.combinations_with_replacement(range(count), 2):
            plain[j, k] = plain[k, j] = trace(self.spreads[j], self.spreads[k])
        crossed = np.tensordot(moved[..., 1:], moved[..., 1:], ((1, 2), (1, 2)))
        information = (plain - 2 * crossed + np.einsum("jab,kab->jk", spanned, spanned)) / 2
        # A part that the mean takes up whole is left with rounding error alone.
        seen = np.diag(information) > 1e-9 * np.diag(plain)
        squares, traces = inner[:, 0, 0].copy(), np.array(whole) - np.einsum("jaa->j", spanned)
        information *= np.outer(seen, seen)
        if (repeats := self.sample.repeats) is not None and "error_sd" in self.spreads:
            variance, freedom = self.variances[k := self.spreads.index("error_sd")], repeats.freedom.sum()
            squares[k] += repeats.squares.sum() / variance**2
            traces[k] += freedom / variance
            information[k, k] += freedom / (2 * variance**2)
        return squares, traces, information

    @cached_property
    def told_apart(self) -> Bool[np.ndarray, " spreads"]:
        """The variances that these readings can tell from the ones before them."""
        information, kept = self._products[2], np.zeros(len(self.spreads), dtype=bool)
        scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
        if np.linalg.eigvalsh(information / scale / scale[:, None]).min(initial=1) > 1e-6:
            return ~kept
        for k in np.flatnonzero(np.diag(information) > 0):
            kept[k] = True
            kept[k] = np.linalg.eigvalsh((information / scale / scale[:, None])[np.ix_(kept, kept)])[0] > 1e-6
        return kept

    def _scaled_information(self) -> tuple[Vectors, Float[np.ndarray, " spreads"]]:
        information = self._products[2][np.ix_(self.told_apart, self.told_apart)]
        scale = np.sqrt(np.diag(information))
        return information / scale / scale[:, None], scale

    @cached_property
    def variance_covariance(self) -> Float[np.ndarray, "spreads spreads"]:
        (information, scale), found = self._scaled_information(), np.zeros((len(self.spreads),) * 2)
        found[np.ix_(self.told_apart, self.told_apart)] = np.linalg.inv(information) / scale / scale[:, None]
        return found

    @property
    def freedom(self) -> Float[np.ndarray, " spreads"]:
        """The degrees of freedom behind each variance, such as the number of batches less one (Satterthwaite)."""
        _, traces, information = self._products
        return np.maximum(traces**2 / np.where(self.told_apart, 2 * np.diag(information), np.inf), 1.0)

    def mean_covariances(self) -> Float[np.ndarray, "1+spreads parameters parameters"]:
        """The covariance of the estimates of the mean, and its derivative in each variance."""
        jacobian = self.coordinates.jacobian(self.model, self.position)[:, self.free[self.coordinates.free]]
        weights = self._weights @ jacobian.T
        return weights.T @ np.concatenate([np.eye(len(weights))[None], self._moved[1][:, 1:, 1:]]) @ weights

    def _scored(self) -> tuple[Float[np.ndarray, " spreads"], float]:
        """The variances after a step of Fisher scoring, none below 0, and the square of the step's length."""
        from scipy.optimize import nnls

        kept, found = self.told_apart, np.zeros(len(self.spreads))
        if not kept.any():
            return self.variances, 0.0
        (information, scale), (squares, traces, whole) = self._scaled_information(), self._products
        root, aim = np.linalg.cholesky(information), ((squares - traces) / 2 + whole @ self.variances)[kept]
        found[kept] = nnls(root.T, np.linalg.solve(root, aim / scale), maxiter=200)[0] / scale
        return found, float((found - self.variances) @ whole @ (found - self.variances))

    def with_best_variances(self, tolerance: float = 1e-2, steps: int = 40) -> "Linearised":
        """The same mean, with the variances that maximise the restricted likelihood."""
        now = self
        for _ in range(steps):
            wanted, length = now._scored()
            if length < tolerance:
                break
            for share in (1.0, 0.8, 0.4, 0.1, 0.01):
                theta = now.theta.copy()
                theta[now.places] = np.sqrt(share * wanted + (1 - share) * now.variances)
                try:
                    trial = Linearised(self.model, theta, self.sample, self.columns)
                except np.linalg.LinAlgError:  # too many variances went to 0 together
                    continue
                if trial.height > now.height:
                    now = trial
                    break
            else:
                break
        return now

    def rescaled(self, model: NormalPath, theta: HostTheta) -> HostTheta:
        """theta for another mean or other parts, with each own part as large in all as it is here."""
        old, new = self.whiten.parts.own, model.variance_parts(theta, self.sample.design).own
        theta, weight = theta.copy(), self.sample.design.weight
        for name in old.keys() & new.keys():
            before, after = (np.einsum("uii,ui", each[name], weight) for each in (old, new))
            theta[model.names.index(name)] *= np.sqrt(before / after) if after > 0 else 1.0
        return theta

    def could_reach(self, height: float) -> bool:
        """Whether better variances may raise the restricted likelihood so far: by thrice what a step promises."""
        return self.height + 1.5 * self._scored()[1] > height

    def added(self, columns: Stacked) -> tuple[float, int]:
        """The fall in the sum of squares if the mean could also move along `columns`, and how many of them are new."""
        flat = self.whiten.own(columns)
        flat = flat / (np.linalg.norm(flat, axis=0) + 1e-150)
        values, vectors = np.linalg.eigh(flat.T @ self.projected(flat))
        new = values > 1e-8
        return float(((self.rest @ flat @ vectors[:, new]) ** 2 / values[new]).sum()), int(new.sum())

    def within_units(self) -> tuple[Cells, Stacked]:
        """P·r, and each unit's block of P."""
        back, shape = self.whiten.inverse.swapaxes(1, 2), self.sample.level.shape
        span = back @ self.span.reshape(*shape, -1)
        return (back @ self.rest.reshape(*shape, 1))[
            ..., 0
        ], back @ self.whiten.inverse - span @ span.swapaxes(1, 2)


def rough_variances(model: NormalPath, theta: HostTheta, sample: Sample, others: float = 1.0) -> HostTheta:
    """theta with the scatter about its mean divided among the variances: evenly, or with `others` at 0 all to the last
    of the units' own, which is the noise."""
    parts, read = model.variance_parts(theta, sample.design), np.asarray(sample.design.weight) > 0
    miss = (sample.level - np.asarray(model.means(theta, sample.design)))[read]
    sizes = {name: np.einsum("uii->ui", part) for name, part in parts.own.items()}
    sizes |= {name: (part**2).sum(-1) for name, part in parts.shared.items()}
    share = (np.mean(miss**2) + (1e-6 * np.exp(sample.scales[0])) ** 2) / len(sizes)
    values = {name: np.sqrt(share / max(size[read].mean(), 1e-300)) for name, size in sizes.items()}
    values |= {name: others * each for name, each in values.items() if name != list(parts.own)[-1]}
    if sample.repeats is not None and "error_sd" in values:
        pooled = np.sqrt(sample.repeats.squares.sum() / sample.repeats.freedom.sum())
        values |= {"setup_sd": values["error_sd"], "error_sd": pooled} if "setup_sd" in values else {}
    return np.array(
        [(values | model.fixed).get(name, each) for name, each in zip(model.names, theta, strict=True)]
    )


def stood_in(model: NormalPath, theta: HostTheta, sample: Sample, begin: Sample | None = None) -> Sample:
    """`sample` with a stand-in for each limit, under the model at theta. They may `begin` from earlier ones."""
    if sample.side is None:
        return sample
    design, mean = sample.design, np.asarray(model.means(theta, sample.design))
    parts = model.variance_parts(theta, design)
    limits = Limits.of(sample.level, sample.side, design, model.own_covariance(theta, design, parts))

    def holding(each: StandIns) -> Sample:
        vaguer = design._replace(rounding=design.rounding + each.variance)
        return sample._replace(design=vaguer, level=np.asarray(each.level))

    def solve(each: StandIns) -> Solved:
        pull, precision = Whitener(model, theta, holding(each).design, parts).within_units(each.level - mean)
        return Solved(0.0, pull, np.einsum("uii->ui", precision))

    first = limits.first
    if begin is not None:
        further = begin.design.rounding - design.rounding
        known = (limits.side != 0) & (further > 0)
        first = StandIns(np.where(known, begin.level, first.level), np.where(known, further, first.variance))
    found, rest = limits.settled(first, solve)
    return holding(found)._replace(constant=sample.constant + rest)


def settled(model: NormalPath, theta: HostTheta, sample: Sample, rounds: int = 12) -> Linearised:
    """The variances and the mean in turn, from theta, until the mean stays where it is."""
    read, sample = sample, stood_in(model, theta, sample)
    near = Linearised(model, theta, sample).with_best_variances()
    for _ in range(rounds if near.free.any() else 0):
        before = float((near.whiten(near.columns[..., :1]) ** 2).sum())
        found = fit_means(model, near.theta[None], model.free[None], sample, near.whiten)
        sample = stood_in(model, found.thetas[0], read, sample)
        near = Linearised(model, found.thetas[0], sample).with_best_variances()
        if before - found.squares[0] < 0.05:
            break
    return near
