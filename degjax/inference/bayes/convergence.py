"""Whether chains can be trusted: rank-normalised split R-hat and effective sample sizes.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), which ArviZ also uses.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

ByChain: TypeAlias = Float[np.ndarray, "chains draws"]

_R_HAT = 1.01
_PER_CHAIN = 100


class Convergence(NamedTuple):
    r_hat: float
    ess: float
    tail_ess: float


def _normal_scores(values: ByChain) -> ByChain:
    ranks = pd.Series(values.ravel()).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4)).reshape(values.shape)


def convergence(values: ByChain) -> Convergence:
    """The diagnostics of one quantity's draws."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]])
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    tails = [(split <= edge).astype(float) for edge in np.quantile(split, [0.05, 0.95])]
    ceiling = split.size * np.log10(split.size)
    with np.errstate(all="ignore"):
        r_hat = np.max([gelman_rubin(bulk), gelman_rubin(folded)])
        sizes = np.array([effective_sample_size(each) for each in (bulk, *tails)])
    # Draws that never move give NaN, and strongly alternating ones a negative size.
    sizes = np.where(np.isnan(sizes), 1.0, np.where((sizes < 0) | (sizes > ceiling), ceiling, sizes))
    return Convergence(float(np.nan_to_num(r_hat, nan=np.inf)), float(sizes[0]), float(sizes[1:].min()))


def complaints(found: dict[str, Convergence], diverging: ByChain) -> list[str]:
    """A warning for each kind of trouble."""
    texts = []
    if diverging.any():
        texts.append(
            f"{int(diverging.sum())} of {diverging.size} transitions diverged, so the chains may have missed part "
            "of the posterior. Raise target_accept, to 0.99 say, or give narrower priors."
        )
    if unmixed := [f"{name} {each.r_hat:.3f}" for name, each in found.items() if each.r_hat > _R_HAT]:
        texts.append(
            f"The chains disagree: R-hat is above {_R_HAT} ({', '.join(unmixed)}). Raise draws and warmup, or "
            "give narrower priors."
        )
    least = _PER_CHAIN * max(len(diverging), 2)
    sizes = {name: min(each.ess, each.tail_ess) for name, each in found.items()}
    if few := [f"{name} {size:.0f}" for name, size in sizes.items() if size < least]:
        texts.append(
            f"The effective sample size, in the bulk or the tails, is below {least} ({', '.join(few)}), so "
            "intervals are imprecise. Raise draws."
        )
    return texts
