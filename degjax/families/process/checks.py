"""The checks that are a process's own: that its increments are independent, and that its curve is right."""

from degjax.core.checks import Evidence, Rival
from degjax.errors import Call, Option
from degjax.families.process import dependence
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.law import IncrementLaw
from degjax.families.process.sizes import NOISY_WIENER
from degjax.numerics.arrays import HostTheta
from degjax.parts.curves import Bent, Power


def independence(
    law: IncrementLaw, theta: HostTheta, prepared: PreparedIncrements
) -> dict[str, Evidence | str]:
    """The evidence for unit variation and for measurement error, where the model lacks them."""
    allowed = {name for name in ("unit_cv", "error_sd") if name in law.names and law.fixed.get(name) != 0}
    units = order = None
    if allowed == {"error_sd"}:
        units = dependence.between_totals(law, prepared, theta)
    elif "error_sd" not in allowed and (ranks := dependence.ranks_of(law, prepared, theta)):
        units, order = None if allowed else dependence.between_units(ranks), dependence.successive(ranks)

    def untested(spread: str, subject: str) -> str:
        if spread in allowed:
            return f"The model allows for {subject}: {spread} is {law.get(theta, spread):.3g}."
        return f"Too few increments are alike in interval and stress to show {subject}."

    def remedy(option: str, spread: str) -> str:
        return " Use " + option + (f", and do not fix {spread} at 0." if spread in law.names else ".")

    alike = units and Evidence(
        *units,
        "Units differ no more than chance explains.",
        f"Units differ more than the model allows ({units[0]:.1f} times the expected scatter), so intervals "
        "are too narrow and early failures are understated."
        + remedy(Option("unit_variation", True), "unit_cv"),
    )
    noise = order and Evidence(
        *order,
        "Successive increments show no sign of a noisy gauge.",
        f"Successive increments are negatively correlated ({order[0]:.2f}), as when a gauge adds noise to each "
        "reading. The model takes that noise for scatter in the degradation itself."
        + remedy(NOISY_WIENER, "error_sd"),
    )
    return {
        "units alike": alike or untested("unit_cv", "differences between units"),
        "gauge noise": noise or untested("error_sd", "noise in the readings"),
    }


def bend(law: IncrementLaw, theta: HostTheta) -> Rival | str:
    """The process with any power of time, if its own is known."""
    curve, values = law.mean_curve, law.curve_values(theta)
    if free := [f"{name} is {value:.3g}" for name, value in values.items() if name not in law.fixed]:
        return f"The model allows for a bent path: {', '.join(free)}."
    if isinstance(curve, Bent):
        return (
            "The curve has no free parameter to test. Set it against other curves with "
            + Call("compare")
            + "."
        )
    known = {name: value for name, value in law.fixed.items() if name not in values}
    return Rival(
        law.replaced({"_curve": Power()}).variant(fixed=known),
        "No other power of time fits clearly better.",
        lambda found: (
            f"Mean degradation grows as time to the power {found['time_power']:.3g}, not {curve.power(values):g}, "
            "so lives beyond the test will be wrong. "
            + ("Leave time_power free." if values else "Use " + Option("time", "power") + ".")
        ),
        "These data cannot tell a bent path from a straight one.",
    )
