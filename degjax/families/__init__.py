"""The kinds of model. Nothing outside this folder knows which one it has."""

from degjax.families.destructive import Destructive
from degjax.families.marker import MarkerWiener
from degjax.families.mixed import Mixed
from degjax.families.model import Model
from degjax.families.path import Path
from degjax.families.process.gamma import Gamma
from degjax.families.process.inverse_gaussian import InverseGaussian
from degjax.families.process.tweedie import Tweedie
from degjax.families.process.wiener import Wiener

#: These names are in users' files, so they stay whatever the classes come to be called.
BUILT_IN: dict[str, type[Model]] = {
    "Wiener": Wiener,
    "Gamma": Gamma,
    "InverseGaussian": InverseGaussian,
    "Tweedie": Tweedie,
    "MarkerWiener": MarkerWiener,
    "Path": Path,
    "Destructive": Destructive,
    "Mixed": Mixed,
}

_FORMS = {"time": ["linear", "power"], "unit_variation": [False, True]}
USUAL = [
    {"process": ["Wiener", "Gamma", "InverseGaussian"], **_FORMS},
    # Between them, the four let the variance grow as the mean to the power 0, 1, 2 or 3 when stress rises.
    {"process": "Gamma", "accelerate": "scale", **_FORMS},
    {"process": "Wiener", "measurement_error": True, **_FORMS},
]
