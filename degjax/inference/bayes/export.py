"""A posterior in ArviZ's containers."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float, Int, Shaped

from degjax.core.contract import AbstractModel
from degjax.core.prepared import Block, Outcomes, PreparedData
from degjax.data.readings import Data
from degjax.inference.bayes.factors import log_priors
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.numerics import caps
from degjax.numerics.arrays import HostThetas, Theta
from degjax.numerics.batching import batched, bucket, concatenate

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree

_DIMENSIONS = {"unit": "unit", "increment": "reading"}


def _paths(structure: AbstractModel, block: tuple[Block, Block], theta: Theta) -> Float[jax.Array, " paths"]:
    return structure.path_log_likelihoods(theta, *block)


def _unit_log_likelihoods(
    model: AbstractModel, by_unit: PreparedData, thetas: HostThetas
) -> Float[np.ndarray, "draws units"]:
    table = np.zeros((len(thetas), by_unit.units if by_unit.batch is None else len(by_unit.batches)))
    for conditions, observed, owners in zip(
        by_unit.conditions, by_unit.observed, by_unit.owners, strict=True
    ):
        chunk = min(max(8192 // bucket(jax.tree.leaves(observed)[0].size), 1), 64)
        values = batched(_paths, model.structure)((conditions, observed), thetas, chunk=chunk, shrink=False)
        table[:, owners[owners >= 0]] = values[:, owners >= 0]
    return table


def _owners(prepared: PreparedData) -> Int[np.ndarray, " count"]:
    """What each observation belongs to that is independent of the rest: its batch, or else its unit."""
    return prepared.unit if prepared.batch is None else prepared.batch[prepared.unit]


def _with_totals(prepared: PreparedData, outcomes: Outcomes, rng: np.random.Generator) -> Outcomes:
    """`outcomes`, with each unit's total of the first as `observations`.

    A slight jitter breaks ties, such as those at a time of censoring, so that the rank of a total is uniform.
    """
    first = next(iter(prepared.outcomes))  # JAX may have sorted the other dict
    values, observed = (np.nan_to_num(each[first]) for each in (outcomes, prepared.outcomes))
    order = np.argsort(_owners(prepared), kind="stable")
    opens = np.unique(_owners(prepared)[order], return_index=True)[1]
    totals = np.add.reduceat(values[..., order], opens, axis=-1, dtype=float)
    jitter = 1e-10 * np.median(np.abs(observed[observed != 0]) if observed.any() else 1.0)
    return outcomes | {"observations": totals + jitter * rng.random(totals.shape)}


def _check_size(draws: int, columns: int, option: str) -> None:
    caps.EXPORTED.check(f"Unless {option}=False, draws × values", draws * columns)


def to_arviz(
    posterior: PosteriorDraws, log_likelihood: bool, predictive: bool, seed: int
) -> "InferenceData | DataTree":
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces 1.x on import
            import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install arviz") from None

    model, data, thetas = posterior.model, posterior.data, posterior.theta_draws
    older = arviz.__version__.startswith("0.")

    def by_chain(values: Shaped[np.ndarray, "draws ..."]) -> Shaped[np.ndarray, "chains draws ..."]:
        return np.array(values).reshape(posterior.chains, -1, *values.shape[1:])

    def by_name(table: HostThetas) -> Outcomes:
        return {name: by_chain(table[:, k]) for k, name in enumerate(model.names) if model.free[k]}

    from_dict: Callable[..., InferenceData | DataTree] = arviz.from_dict
    if data is None:
        return from_dict(prior=by_name(thetas)) if older else from_dict({"prior": by_name(thetas)})
    prepared, rng = model.prepare(data), np.random.default_rng(seed)
    units, owner = np.unique(_owners(prepared), return_inverse=True)
    labels = data.units[units] if isinstance(data, Data) else units
    labels = labels if prepared.batch is None else prepared.batches[units]
    row = _DIMENSIONS.get(prepared.noun, "row")
    groups = {"posterior": by_name(thetas), "observed_data": _with_totals(prepared, prepared.outcomes, rng)}
    groups["log_prior"] = by_name(batched(log_priors, model.structure)(posterior.priors.densities(), thetas))
    if posterior.statistics:
        kinds = {"diverging": bool, "n_steps": int}
        groups["sample_stats"] = {
            name: each.astype(kinds.get(name, float)) for name, each in posterior.statistics.items()
        }
    if isinstance(data, Data):
        times = (
            {"begin": data.increments.begin, "end": prepared.time}
            if row == "reading"
            else {"time": prepared.time}
        )
        groups["constant_data"] = {"unit_label": labels[owner], **times}
    if log_likelihood:
        _check_size(len(thetas), prepared.units, "log_likelihood")
        table = by_chain(_unit_log_likelihoods(model, model.prepare(data, by_unit=True), thetas)[:, units])
        groups["log_likelihood"] = {"observations": table}
    if predictive:
        _check_size(len(thetas), prepared.count, "posterior_predictive")
        repeats = concatenate([prepared.draw_outcomes(theta, rng, 1) for theta in thetas])
        groups["posterior_predictive"] = jax.tree.map(by_chain, _with_totals(prepared, repeats, rng))

    dims = {name: [row] for name in (*prepared.outcomes, *groups.get("constant_data", ()))} | {
        "observations": ["unit"]
    }
    if older:
        priors = groups.pop("log_prior")
        exported = from_dict(**groups, coords={"unit": labels}, dims=dims)
        exported.add_groups(log_prior=arviz.dict_to_dataset(priors))
    else:
        exported = from_dict(groups, coords={"unit": labels}, dims=dims)
        # An outcome with gaps has no rank. As a coordinate it stays at hand, and `loo_pit` passes over it.
        gaps = [name for name, values in prepared.outcomes.items() if np.isnan(values).any()]
        exported["observed_data"] = exported["observed_data"].to_dataset().set_coords(gaps)
    if log_likelihood and predictive:
        # `loo_pit` looks up a log-likelihood under each outcome's name, but `loo` wants a single variable. So each
        # outcome finds that of its unit as a coordinate.
        of_unit = (("chain", "draw", row), table[..., owner])
        exported["log_likelihood"].coords.update(dict.fromkeys(prepared.outcomes, of_unit))
    return exported
