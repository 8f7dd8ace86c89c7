"""The result of a test of significance."""

from dataclasses import dataclass

import pandas as pd

from degjax.life.display import Printed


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
