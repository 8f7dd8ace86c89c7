"""The result of a test of significance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import pandas as pd

from degjax.errors import ModelError
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.process import Process
from degjax.life.display import Printed

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Significance(Printed):
    """A statistic, and the chance of one at least as large if the model under test were true.

    `reference` names the distribution that gave `p_value`. `degrees_of_freedom` is None for a bootstrap.
    """

    name: str
    statistic: float
    p_value: float
    degrees_of_freedom: int | None
    reference: str
    _details: pd.DataFrame | None = None

    @property
    def details(self) -> pd.DataFrame | None:
        """For a test of the stress law, the mean rate at each level by the law and by that level alone."""
        return None if self._details is None else self._details.copy()

    def summary(self) -> pd.DataFrame:
        row = {name: getattr(self, name) for name in ("statistic", "degrees_of_freedom", "p_value")}
        return pd.DataFrame({name: [value] for name, value in row.items() if value is not None}, [self.name])

    def heading(self) -> list[str]:
        return [f"{self.name.capitalize()} test, referred to {self.reference}"]


def paths_of(fit: "Fit", task: str) -> tuple[Process, PreparedIncrements]:
    """The process and the increments of `fit`, for a `task` that has no meaning without them."""
    if fit.model.life_test:
        raise ModelError(
            f"{task} needs repeated readings of each unit, and {type(fit.model).__name__} has one failure or "
            "censoring time for each. Set it against other models with dj.compare or dj.likelihood_ratio."
        )
    process = cast(Process, fit.model)
    return process, process.prepare(fit.data)
