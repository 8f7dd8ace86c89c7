"""A simulated test, and the tables printed in the papers. Each function returns a new DataFrame."""

from importlib import resources

import pandas as pd

__all__ = ["led_step_stress", "marker_simulated", "reduction_cells", "resistors_two_stress", "simulated_leds"]


def _table(name: str) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def simulated_leds() -> pd.DataFrame:
    """A simulated test, of no real product: 30 LEDs in ovens at 65, 85 and 105 °C, read every 500 hours.

    Columns: `led`, `celsius`, `hours`, `lumens`. Use is 35 °C, and an LED fails at 70 % of its own start. As in a
    real test, the LEDs differ in their starts and rates, the gauge is noisy, there is a burn-in, and one reading is
    mistyped. The true activation energy is 0.4 eV.
    """
    return _table("simulated_leds")


def led_step_stress() -> pd.DataFrame:
    """Light output of five LEDs, read monthly while the temperature steps through 323, 373 and 383 K.

    Columns: `unit`, `month`, `kelvin`, `intensity` (percent; month 0 is the stated 100). Use is 298 K
    and an LED fails at 50.

    From Yan, Xu, Bigaud and Cao (2023), Reliability Engineering and System Safety 230, Table 2, who
    credit Shen and Gao (2015).
    """
    return _table("led_step_stress")


def resistors_two_stress() -> pd.DataFrame:
    """Carbon-film resistors under constant temperature and voltage, read every 100 hours.

    Columns: `unit`, `hours`, `kelvin`, `volts`, `resistance` (relative to new). Use is 323 K and 5 V,
    the highest stress is 450 K and 20 V, and a resistor fails at 1.2.

    From Limon (2018), dissertation, North Dakota State University, Appendix A, who credits Park and
    Padgett (2006) and filled the gaps in their data by simulation.
    """
    return _table("resistors_two_stress")


def reduction_cells() -> pd.DataFrame:
    """Failure times of aluminium reduction cells, with the distortion measured at failure.

    Columns: `unit`, `days`, `failed`, `distortion`. The cells ran under one condition; Shemehsavar and
    Amini suppose a step from 1200 to 1400 °C on day 400, with use at 950 °C.

    From Shemehsavar and Amini (preprint), Table 6, who credit Whitmore, Crowder and Lawless (1998).
    """
    return _table("reduction_cells")


def marker_simulated() -> pd.DataFrame:
    """Three simulated step-stress life tests with a marker, one for each `change_day`.

    Columns: `change_day`, `unit`, `days`, `failed`, `marker`. The stress steps from 1200 to 1400 °C and
    survivors are censored on day 700.

    From Shemehsavar and Amini (preprint), Table 3.
    """
    return _table("marker_simulated")
