"""What any family's data must have before a fit is tried."""

import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Parametrised, Params
from degjax.core.prepared import PreparedData
from degjax.errors import FitError, Fix
from degjax.numerics.arrays import AnyArray, HostTheta
from degjax.parts.curves import MeanCurve


def check_enough(model: Parametrised, prepared: PreparedData) -> None:
    """Refuse data with too few levels for the slopes, or too few observations for the parameters."""
    levels = prepared.levels
    features = [np.ones(len(levels)), *model.features(levels)]
    for name in model.accelerate:
        kept: list[Float[AnyArray, " levels"]] = []
        for label, term, feature in zip(
            [name, *model.slopes_of(name)], [(), *model.terms], features, strict=True
        ):
            if label in model.fixed:
                continue
            kept.append(feature)
            if np.linalg.matrix_rank(np.array(kept), tol=1e-9) == len(kept):
                continue
            stress = model.stresses[term[0]]
            if len(term) == 1 and np.ptp(feature) < 1e-9:
                cause = f"column {stress.column!r} has only one level, {stress.physical(feature[0]):g}"
                remedy = "Test at a second level, leave the stress out of the model"
            elif len(set(term)) < len(term) and len(np.unique(levels[:, term[0]].round(9))) < 3:
                cause = f"a parabola needs three levels of {stress.column!r}"
                remedy = "Test at a third level, use a law with one slope"
            else:
                cause = f"the {len(levels)} combinations of {model.columns} in the data do not separate it"
                remedy = (
                    "Test at more combinations, leave "
                    + ("the interactions" if len(term) > 1 else "a stress")
                    + " out"
                )
            raise FitError(
                f"The slope {label!r} cannot be estimated: {cause}. {remedy}, or give the slope with "
                + Fix(label)
                + "."
            )
    if prepared.count < model.free.sum():
        raise FitError(
            f"{prepared.count} {prepared.noun}(s) cannot identify {model.free.sum()} parameters. "
            "Add readings, simplify the model, or give some parameters with " + Fix() + "."
        )


def check_bend(
    model: Parametrised, curve: MeanCurve, theta: HostTheta, errors: HostTheta | None, prepared: PreparedData
) -> None:
    """Refuse a fit whose curve has a bend that the data cannot see. A value at use need not be seen."""
    names = [each.name for each in curve.declare_parameters()]
    if not any(name in model.fixed or name in model.accelerate for name in names):
        values: Params = {name: model.get(theta, name) for name in names}
        spreads: Params | None = None if errors is None else {name: model.get(errors, name) for name in names}
        curve.check_seen(values, spreads, prepared.reading_scale)
