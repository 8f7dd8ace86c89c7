"""The planning problems of the five papers."""

import math
from types import SimpleNamespace

import pytest

import degjax as dj

# Nearly every two-level plan gives advice; the tests of that advice ask for it by name.
quiet = pytest.mark.filterwarnings("ignore::degjax.PlanWarning")


class Paper(SimpleNamespace):
    def plan(self, test=None, criterion=None, **options):
        options = {"cost": self.cost, "trial": False} | options
        return dj.plan(self.source, test or self.test, criterion or self.criterion, **options)

    def evaluate(self, test, criterion=None, **options):
        return dj.evaluate(self.source, test, criterion or self.criterion, cost=self.cost, **options)


LIM = Paper(
    source=dj.Gamma(dj.PowerLaw("mA", use=10, high=40)).assume(
        {"shape": math.exp(-9.32), "shape:mA": 6.58, "scale": 0.5 / 7.17}
    ),
    test=dj.ConstantStress(2, time_step=1),
    criterion=dj.Quantile(0.1, threshold=0.5),
    cost=dj.Cost(per_unit=30, per_reading=1.9, per_time=2.7),
)

YAN = Paper(
    source=dj.Tweedie(dj.Arrhenius("kelvin", use=298, high=383, unit="K"), density="saddlepoint")
    .fix({"power": 2.18069})
    .assume({"drift": 2.25606, "drift:kelvin": 0.52675, "precision": 4.023736}),
    test=dj.StepStress([323, 373, 383], units=5, interval=1, total_readings=13, min_readings=0),
    criterion=dj.Quantile(0.1, threshold=50, method="birnbaum-saunders"),
    cost=None,
)

HE = Paper(
    source=dj.Wiener(
        dj.Arrhenius("celsius", use=20, high=105, unit="C"), noise="proportional", time="power"
    ).assume(
        {"drift": math.exp(-12.9156), "drift:celsius": 1.3097, "sigma": 12764.23**0.5, "time_power": 1.4906}
    ),
    test=dj.StepStress([25, 65], time_step=4),
    criterion=dj.Quantile(0.1, threshold=math.log(2), method="birnbaum-saunders"),
    cost=dj.Cost(per_unit=85, per_reading=0.8, per_time=0.4),
)

LIMON = Paper(
    source=dj.Gamma(
        dj.Arrhenius("kelvin", use=323, high=450, unit="K"),
        dj.PowerLaw("volts", use=5, high=20),
        accelerate=("shape", "scale"),
        interactions=True,
    ).assume(
        {
            "shape": math.exp(-5.0824),
            "shape:kelvin": 0.6827,
            "shape:volts": 1.5398,
            "shape:kelvin:volts": 0.0269,
        }
        | {
            "scale": math.exp(-5.2179),
            "scale:kelvin": 0.6638,
            "scale:volts": 0.8413,
            "scale:kelvin:volts": -0.9914,
        }
    ),
    test=dj.ConstantStress(2, max_units=100),
    criterion=dj.MeanLife(threshold=0.2),
    cost=dj.Cost(per_unit=1, per_reading=2, per_chamber_time=3),
)

SHEMEHSAVAR = Paper(
    source=dj.MarkerWiener(dj.Arrhenius("celsius", use=950, high=1400, unit="C")).assume(
        {"drift": 0.00100476, "sigma": 0.0415931, "marker_drift": 0.00324773, "marker_sigma": 0.0456145}
        | {"correlation": 0.58937, "drift:celsius": 1.09876, "marker_drift:celsius": 1.09876}
    ),
    test=dj.StepLifeTest([1200, 1400], units=30, end=700, time_step=1),
    criterion=dj.Quantile(0.5),
    cost=None,
)
