"""Whether data can identify the effects of a path model, and where a fit of it should start."""

import numpy as np

from degjax.core.coordinates import log_scales
from degjax.errors import FitError, Fix, Option
from degjax.families.path.law import PathLaw
from degjax.families.path.prepared import PreparedPaths
from degjax.numerics.arrays import HostTheta, HostThetas
from degjax.parts.paths import Course
from degjax.parts.trends import Table, sampled, trends


def check_estimable(law: PathLaw, prepared: PreparedPaths) -> None:
    open_effects = [name for name in law.random if f"{name}_sd" not in law.fixed]
    if not open_effects:
        return
    remedy = "name fewer in " + Option("random") + ", or give their sizes with " + Fix() + "."
    listed, (units, terms) = " and ".join(map(repr, open_effects)), prepared.samples(law)[-1]
    if units < terms + len(open_effects):
        raise FitError(
            f"{units} unit(s) are too few to show how {listed} differ between units: that takes at least "
            f"{terms + len(open_effects)}. Add units, " + remedy
        )
    most = np.bincount(prepared.unit).max()
    if most <= len(open_effects) and "error_sd" not in law.fixed:
        after = "" if law.reads_start else " after time 0"
        raise FitError(
            f"No unit has more than {most} reading(s){after}, which is too few to tell the noise from differences in "
            f"{listed}: that takes at least {len(open_effects) + 1}. Add readings, " + remedy
        )


def _refined(law: PathLaw, theta: HostTheta, course: Course, level: Table, scale: float) -> dict[str, float]:
    """theta with rough spreads and noise, from a few rounds of ridge regression of each unit on its own slopes.

    Each spread is the effects' sum of squares over the number of them that the data determine (MacKay 1992).
    """
    typical, read, size = law.linked(theta, course.stress), course.weight, len(law.random)
    reach = np.array([scale if name == "start" else 0.5 for name in law.random])
    steps = 1e-5 * np.eye(size + 1, size, -1)[:, None] * reach
    effects, centre, spreads, noise = np.zeros((len(level), size)), np.zeros(size), np.ones(size), 0.1 * scale
    for turn in range(6):
        own = {name: typical[name] + (reach * effects + steps)[..., k] for k, name in enumerate(law.random)}
        found = np.broadcast_to(law.level(typical | own, course), (len(steps), *level.shape))
        found = np.nan_to_num(level - found).clip(-1e3 * scale, 1e3 * scale) * read / noise
        miss, slopes = found[0], np.moveaxis(1e5 * (found[:1] - found[1:]), 0, 1)
        doubt = np.linalg.pinv(slopes @ slopes.swapaxes(1, 2) + np.diag(spreads**-2), hermitian=True)
        move = doubt @ (slopes @ miss[..., None] - ((effects - centre) / spreads**2)[..., None])
        left, known = (
            ((miss - (move * slopes).sum(1)) ** 2).sum(1),
            1 - np.einsum("uii->ui", doubt) / spreads**2,
        )
        effects = effects + move[..., 0].clip(-2, 2)
        # The few units whose paths are still far from linear must not decide the noise.
        variance = np.minimum(left, 10 * np.quantile(left, 0.8)).sum() / max(read.sum() - known.sum(), 1)
        noise = max(noise * float(np.sqrt(variance)), 1e-7 * scale)
        if turn > 1:
            weight = np.maximum(known.sum(0), 1)
            centre = centre + (effects - centre).sum(0) / weight
            spreads = np.sqrt(((effects - centre) ** 2).sum(0) / weight).clip(
                0.3 * np.sqrt(doubt.diagonal(0, 1, 2).min(0)), 4
            )
    linked = law.linked(theta, np.zeros(len(law.stresses)))
    moved = law.natural(
        {name: linked[name] + each for name, each in zip(law.random, reach * centre, strict=True)}
    )
    sds = {f"{name}_sd": each for name, each in zip(law.random, reach * spreads, strict=True)}
    return {name: float(each) for name, each in moved.items()} | sds | {"error_sd": noise}


@np.errstate(all="ignore")
def candidates(law: PathLaw, prepared: PreparedPaths) -> HostThetas:
    course, level = sampled(law, prepared.timeline, np.asarray(prepared.wear(prepared.values)))
    found = trends(law, course, level, log_scales(prepared))
    law.check_moving(found[0], course, level)
    refined = _refined(law, found[0], course, level, prepared.reading_scale)
    unknown = {each.name: 0.0 for each in law.effect_parameters() if each.correlates} | {"batch_sd": 0.1}
    # Later starts allow more scatter, under which the likelihood is smoother, and try the other curves.
    wider = {
        name: 3 * each if name == "error_sd" else max(each, 0.3 * (name != "start_sd"))
        for name, each in refined.items()
        if name not in law.mean_names
    }
    starts = [(found[0], refined), *((theta, wider) for theta in found)]
    rows = [dict(zip(law.names, theta, strict=True)) | unknown | own | law.fixed for theta, own in starts]
    return np.array([[row[name] for name in law.names] for row in rows])
