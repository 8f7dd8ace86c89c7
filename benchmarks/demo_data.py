"""The simulated test behind `dj.datasets.simulated_leds()` and the demo. Running this writes its file again."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.messy import Lab, simulate, true_life

#: Wear is in units of the 30 % that an LED may lose.
LAB = Lab(
    celsius=(65, 85, 105),
    use=35,
    units=10,
    readings=10,
    interval=500,
    start=1,
    threshold=0.7,
    ev=0.4,
    exposure=1.05,
    scatter=0.002,
    unit_cv=0.12,
    burn_in=0.04,
    gauge_sd=0.008,
)


def leds(seed: int = 1) -> pd.DataFrame:
    """Each LED has its own output when new, and one reading has two digits swapped."""
    table, _ = simulate(LAB, seed)
    new = np.random.default_rng([seed, 1]).normal(1200, 18, table["unit"].max() + 1)
    lumens = (table["value"] * new[table["unit"]]).round(1)
    slip = table.index[(table["unit"] == 13) & (table["time"] == 3000)][0]
    first, second, third, *rest = f"{lumens[slip]:.1f}"
    lumens[slip] = float("".join([first, third, second, *rest]))
    labels = [f"{'ABC'[k // LAB.units]}{k % LAB.units + 1:02}" for k in table["unit"]]
    columns = {"led": labels, "celsius": table["celsius"].astype(int), "hours": table["time"].astype(int)}
    return pd.DataFrame(columns | {"lumens": lumens})


if __name__ == "__main__":
    leds().to_csv(Path(__file__).parents[1] / "degjax" / "datasets" / "simulated_leds.csv", index=False)
    print(f"The true B10 life is {true_life(LAB):,.0f} hours.")
