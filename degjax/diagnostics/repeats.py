"""Whether the scatter within repeats is the noise that the paths show."""

import jax
import numpy as np

from degjax.core.checks import Evidence
from degjax.diagnostics.nesting import likelihood_near
from degjax.diagnostics.readings import readings_of
from degjax.errors import Call, ModelError
from degjax.inference.maximum import Maximum
from degjax.numerics.batching import take
from degjax.numerics.precision import float64
from degjax.parts.gauges import ERROR_SD, Repeats


def has_repeats(fit: Maximum) -> bool:
    """Whether the fit takes its noise partly from repeats."""
    noise = fit.readings and fit.readings.repeatability
    return bool(noise and noise.sd > 0 and fit.model.uses_repeats)


def _means_alone(part: object) -> object:
    return Repeats(part.number, 0 * part.freedom, 0 * part.squares) if isinstance(part, Repeats) else part


@float64
def repeats_agree(fit: Maximum) -> Evidence:
    """The likelihood ratio against a fit in which the means have a noise of their own."""
    from scipy.special import chdtrc

    model, data = fit.model, readings_of(fit, "This check")
    noise = data.repeatability
    assert noise is not None
    if ERROR_SD.name in model.fixed or model.needs_repeats:
        raise ModelError("The model does not tie the noise in the paths to the scatter within repeats.")
    observed = take(model.prepare(data).observed, None)
    observed = jax.tree.map(_means_alone, observed, is_leaf=lambda part: isinstance(part, Repeats))
    likelihood = likelihood_near(fit, fit.theta, observed, model.free)
    ascent = likelihood.climb(likelihood.off_boundary(likelihood.position(fit.theta[None])), np.zeros(1, int))
    if not ascent.point.finite()[0]:
        raise ModelError(
            "The means alone do not determine the noise, so it cannot be set against the repeats."
        )
    within = Repeats(*np.array([[1], [noise.freedom], [noise.freedom * noise.sd**2]])).log_density(
        noise.sd**2
    )
    statistic = max(2 * float(ascent.point.value[0] + within - fit.log_likelihood), 0.0)
    own = float(model.get(likelihood.natural(ascent.position)[0], ERROR_SD.name))
    remedy = (
        "Repeats taken back to back miss the noise between visits, so the fit takes some of it for wear, or gives too "
        "narrow an interval. Use " + Call("Mixed", setup_error=True) + " or " + Call("analyse") + "."
        if own > noise.sd
        else "Check that the rows taken as repeats are of one unit at one time, and that none is mistyped."
    )
    return Evidence(
        statistic,
        float(chdtrc(1, statistic)),
        "The scatter within repeats agrees with the noise that the paths show.",
        f"The repeats and the paths disagree about the gauge: one reading's noise is {noise.sd:.2g} by the repeats, "
        f"and {own:.2g} by the paths. " + remedy,
    )
