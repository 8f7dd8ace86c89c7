"""Refuse readings and times whose variances would not fit in a float."""

import numpy as np

from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import FitError
from degjax.numerics import caps


def check_magnitudes(data: Data | Failures) -> None:
    """A lone huge number is let through, since an analysis sets it aside as a gross error."""
    if not isinstance(data, Data | Failures):  # the model says what it needs
        return
    columns = {data.columns.time: data.time}
    if isinstance(data, Failures):
        columns[data.columns.marker] = data.marker
    elif data.gauge.transform is None and data.log_sizes is None:
        columns[data.columns.value] = data.value
    most, remedy = caps.MAGNITUDE
    for name, numbers in columns.items():
        sizes = np.abs(numbers[np.abs(numbers) > 0])
        if len(sizes) and (sizes.max() < 1 / most or np.mean(sizes > float(most)) >= 0.5):
            raise FitError(
                f"The numbers in {name!r} reach {sizes.max():.3g}, and a fit takes sizes from {1 / most:g} to "
                f"{most:g}. {remedy}"
            )
