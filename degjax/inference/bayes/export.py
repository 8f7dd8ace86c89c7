"""A posterior in ArviZ's containers."""

import warnings
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from degjax.core.contract import Model
from degjax.errors import DegjaxError
from degjax.numerics.batching import batched, bucket, take
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.inference.bayes.posterior import Posterior

_LARGEST = 2e8  # numbers in one group


def _paths(structure: Model, block: tuple[Any, Any], theta: Array) -> Array:
    return structure.path_log_likelihoods(theta, *block)


def unit_log_likelihoods(model: Model, data: Any, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's log-likelihood [draws, units], and the positions of those units that have one."""
    layout = model.prepare(data, by_unit=True)
    table = np.zeros((len(thetas), layout.units))

    for design, seen, owners in zip(layout.conditions, layout.observed, layout.owners, strict=True):
        chunk = min(max(8192 // bucket(jax.tree.leaves(seen)[0].size), 1), 64)
        values = batched(_paths, model.structure)((design, seen), thetas, chunk=chunk, shrink=False)
        real = owners >= 0
        table[:, owners[real]] = values[:, real]
    units = np.arange(layout.units) if model.life_test else np.unique(data.increments.unit)
    return table[:, units], units


def _outcomes(layout: Any, seen: list[Any]) -> dict[str, np.ndarray]:
    """The time, outcome and marker of each unit of a life test."""
    time, failed, marker, measured = (
        np.concatenate([getattr(block, name) for block in seen], axis=-1)[..., : layout.units]
        for name in ("time", "failed", "marker", "measured")
    )
    return {"time": time, "failed": failed, "marker": np.where(measured, marker, np.nan)}


def _observed(model: Model, layout: Any) -> dict[str, np.ndarray]:
    return _outcomes(layout, layout.observed) if model.life_test else {"increment": layout.sizes.size}


def _repeat(model: Model, layout: Any, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    if model.life_test:
        return take(_outcomes(layout, layout.draw(theta, rng, 1)), 0)
    return {"increment": layout.draw_sizes(theta, rng, 1).size[0]}


def _check_size(draws: int, columns: int, option: str) -> None:
    if draws * columns > _LARGEST:
        raise DegjaxError(
            f"{draws} draws of {columns} values would take {8e-9 * draws * columns:.1f} GB. Give {option}=False, "
            "or sample fewer draws."
        )


@float64
def to_arviz(posterior: "Posterior", log_likelihood: bool, predictive: bool, seed: int) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.x on import
            import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install arviz") from None

    model, data, thetas = posterior.model, posterior.data, posterior.theta_draws

    def by_chain(values: Any) -> np.ndarray:
        return np.array(values).reshape(posterior.chains, -1, *np.shape(values)[1:])

    draws = {name: by_chain(values) for name, values in posterior.draws.items() if name not in model.fixed}
    groups: dict[str, Any] = {"prior" if data is None else "posterior": draws}
    coords: dict[str, Any] = {}
    dims: dict[str, list[str]] = {}
    if posterior.statistics:
        kinds = {"diverging": bool, "n_steps": int}
        groups["sample_stats"] = {
            name: values.astype(kinds.get(name, float)) for name, values in posterior.statistics.items()
        }
    if data is not None:
        layout = model.prepare(data)
        groups["observed_data"] = _observed(model, layout)
        dims |= {name: ["unit" if model.life_test else "reading"] for name in groups["observed_data"]}
        if not model.life_test:
            steps = data.increments
            groups["constant_data"] = {
                "unit_label": data.units[steps.unit],
                "begin": steps.begin,
                "end": steps.end,
            }
            dims |= {name: ["reading"] for name in groups["constant_data"]}
        if log_likelihood:
            _check_size(len(thetas), layout.units, "log_likelihood")
            table, units = unit_log_likelihoods(model, data, thetas)
            groups["log_likelihood"], dims["observations"] = {"observations": by_chain(table)}, ["unit"]
            coords["unit"] = units if model.life_test else data.units[units]
        if predictive:
            _check_size(len(thetas), layout.count, "posterior_predictive")
            rng = np.random.default_rng(seed)
            repeats = [_repeat(model, layout, theta, rng) for theta in thetas]
            groups["posterior_predictive"] = {
                name: by_chain([each[name] for each in repeats]) for name in repeats[0]
            }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
