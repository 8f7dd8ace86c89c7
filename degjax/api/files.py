"""Save a result, and load it again."""

import os
from typing import TypeAlias, cast

from degjax.api.analyses import Analysis
from degjax.api.fits import Fit
from degjax.api.plans import Plan
from degjax.api.posteriors import Posterior
from degjax.life.source import Assumed
from degjax.results import envelope, plans, records
from degjax.results.atomic import as_path
from degjax.results.models import Given, WrongModel

Result: TypeAlias = Analysis | Fit | Posterior | Plan | Assumed


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result, with its data, to one JSON file that `dj.load` opens again.

    The file holds your whole table, columns that the model does not use included.

    Args:
        result: An `Analysis`, a `Fit`, a `Posterior`, a `Plan` or assumed values.
        path: The file to write. One that is already there is replaced in one step, so it stays whole if the
            write fails.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> dj.save(fit, "fit.json")
        >>> dj.load("fit.json").params == fit.params
        True
    """
    record = records.describe(result)
    envelope.write(as_path(path), record)


def load(path: str | os.PathLike[str], model: Given = None) -> Result:
    """Open a result that `dj.save` wrote, with this or any earlier release.

    Nothing that the file names is imported or run. A damaged file, or one in a newer format, raises a
    `DataError`.

    Args:
        path: The file.
        model: For a result made with your own `Process` or `Model`, its class or the model itself. For one
            made with your own `Curve`, the model. For your own stress law, the model, or just the law or a list
            of them, which is what an analysis needs.

    Returns:
        A result of the kind that was saved. It answers the same questions, with the same numbers.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> dj.save(dj.fit(dj.Gamma(heat), data), "fit.json")
        >>> b10 = dj.load("fit.json").lifetime(threshold=50).quantile(0.1)
        >>> print(f"{b10.value:.0f} {b10.unit}")
        18 months
    """
    file = as_path(path)
    record = cast(records.SavedResult, envelope.read(file))
    try:
        source = records.rebuild_source(record, model, file, Fit, Posterior, Analysis)
        if record["kind"] != "plan":
            return source
        plan = Plan.from_dict(record["plan"], source)
        plans.check_unchanged(plan, record["plan"], str(file))
        return plan
    except WrongModel:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = f"it lacks or does not know {error}" if isinstance(error, KeyError) else str(error)
        raise envelope.damaged(file, reason.rstrip(".")) from error
