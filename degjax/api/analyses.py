"""The whole analysis in one call."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import pandas as pd

from degjax.analysis.conduct import conduct, written_models
from degjax.analysis.own_models import named_models
from degjax.analysis.result import Average
from degjax.api.fits import Fit
from degjax.core.contract import AbstractModel
from degjax.core.stress import CombinedLaw, Stress, single_laws
from degjax.data.readings import Data
from degjax.diagnostics import residuals
from degjax.errors import Call, DataError, FitError, ModelWarning, warn
from degjax.inference.magnitudes import check_magnitudes
from degjax.inference.maximum import Maximum
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import whole_number


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Average):
    """Many models of one test, weighed against each other. Made by `degjax.analyse`.

    Lives, acceleration factors and activation energies are taken over all the models. Their intervals include the
    doubt about which model is right, and allow for a small sample.

    Attributes:
        data: The readings that were used, without those in `set_aside`.
        model: The leading model. Simulated tests come from it, at its `params`.
    """

    @cached_property
    def best(self) -> Fit:
        """The leading model, fitted by maximum likelihood on first use; or the next, if that has no maximum."""
        errors = []
        for model in written_models(self.outcome):
            try:
                return Fit.find(model, self.data)
            except FitError as error:
                errors.append(error)
        raise errors[0]

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """A quantile residual for each reading under the leading model, as `Fit.residuals` gives."""
        return residuals(cast(Maximum, self), seed)


@guarded("The analysis", FitError)
def analyse(
    data: Data,
    *stresses: Stress | CombinedLaw,
    batch: str | None = None,
    models: Iterable[AbstractModel] | Mapping[str, AbstractModel] | None = None,
    seed: int = 0,
) -> Analysis:
    """Analyse a test of repeated or destructive readings, with no model named.

    It fits several curves and weighs them against each other. It allows for gauge noise, rounding, offsets at
    reading times, burn-in, and differences between units, starts and batches. It sets gross errors aside, such as a
    mistyped reading. Whatever leaves the answer doubtful is listed in `concerns`, and is also given as a warning.

    Args:
        data: From `degjax.read`.
        *stresses: The stress laws, such as `dj.Arrhenius`. Give none if the test was not accelerated.
        batch: The column that says each unit's batch. Life is then that of a unit from a new batch.
        models: Your own candidates, in place of the usual ones. They are fitted by maximum likelihood, without the
            gross errors, and weighed by AIC.
        seed: For the quasi-random points behind the intervals, which it moves by a few parts in a thousand.

    Returns:
        An `Analysis`. Ask its `lifetime` for a life, and read its `findings` and `concerns`.

    Examples:
        These real LEDs depart from the Arrhenius law, and the analysis says so.

        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> study = dj.analyse(data, heat)
        >>> b10 = study.lifetime(threshold=50).quantile(0.1)
        >>> print(f"{b10.value:.0f} {b10.unit}")
        8 months
        >>> print(study.concerns[0])
        The stress law bends: the rates at the levels of kelvin do not follow the Arrhenius law, ...
    """
    if not isinstance(data, Data):
        raise DataError(
            f"dj.analyse takes readings from dj.read(...) and then the stresses, not {type(data).__name__}. For "
            "failure times, use " + Call("fit") + " or " + Call("compare") + "."
        )
    check_magnitudes(data)
    laws = single_laws(stresses)
    seed, named = (
        whole_number("seed", seed),
        None if models is None else named_models(models, laws, batch),
    )
    laws = laws or (next(iter(named.values())).stresses if named else ())
    analysis = Analysis.of(conduct(data, laws, batch, named), seed)
    for text in analysis.concerns:
        warn(text, ModelWarning)
    return analysis


analyze = analyse
