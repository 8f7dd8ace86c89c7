"""What a family hands over so that a fit of it can be checked."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float, Int, PyTree

from degjax.core.parameters import Parametrised
from degjax.numerics.arrays import HostTheta, HostThetas

Chosen: TypeAlias = Int[np.ndarray, " chosen"] | slice
Scores: TypeAlias = Float[np.ndarray, "draws chosen"]
Richer = TypeVar("Richer", bound=Parametrised)


class Evidence(NamedTuple):
    """A test of one assumption, with the verdict either way."""

    statistic: float
    p_value: float
    if_passed: str
    if_failed: str


class Rival(NamedTuple, Generic[Richer]):
    """A model that drops one assumption, to test against by likelihood ratio. `if_failed` takes its estimates."""

    model: Richer
    if_passed: str
    if_failed: Callable[[dict[str, float]], str]
    if_unfitted: str


class Residuals(ABC):
    """Quantile residuals under one set of conditions: independent and standard normal if the model is true."""

    #: How verdicts speak of the alternatives.
    another, others = "another model", "other models"
    other_scatter = "Try a model in which stress acts on the scatter."

    @abstractmethod
    def expected(self, theta: HostTheta) -> Float[np.ndarray, " count"]:
        """The mean of each observation, for a typical unit."""

    @abstractmethod
    def scores(
        self, thetas: HostThetas, values: PyTree, rng: np.random.Generator, chosen: Chosen
    ) -> dict[str, Scores]:
        """The "residual" of the `chosen` observations of each data set at its own theta, and any further columns."""
