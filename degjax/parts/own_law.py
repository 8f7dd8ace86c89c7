"""A stress law from a user's plain function, whose inverse is found numerically."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.stress import Constant, Physical, Stress
from degjax.errors import Call, ModelError
from degjax.numerics.precision import float64
from degjax.numerics.scalars import finite

_BETWEEN = 257  # levels tried from use to high
_STRIDES, _STEPS = 64, 8  # and beyond each of those
_HALVINGS = 56
#: A level this near the end of the function's range, as a share of high - use, is taken to be within it.
_EDGE = 1e-9


@dataclass(frozen=True, repr=False)
class CustomLaw(Stress):
    """log(parameter) is linear in `function(level)`, which must only rise, or only fall, from `use` to `high`.

    The function takes a number or an array, in plain Python or NumPy. The law reaches as far on each side as the
    function stays finite and keeps its direction. A summary's "coefficient" is b in exp(b·function(level)).
    """

    function: Callable[..., ArrayLike]

    law = "the law that was given"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelError(
                f"The law of {self.column!r} needs a function of the level, such as np.sqrt, not {self.function!r}."
            )
        use, high = (finite(f"{name} of {self.column!r}", getattr(self, name)) for name in ("use", "high"))
        vars(self)["_nodes"] = np.array([use]) if use == high else self._range(*sorted((use, high)))
        super().__post_init__()

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"CustomLaw({self.column!r}, {name}, use={self.use!r}, high={self.high!r})"

    @property
    def constant(self) -> Constant:
        return Constant("coefficient", 1 / float(self._ends[1] - self._ends[0]))

    def _one(self, level: float) -> float:
        try:
            value = np.asarray(self.function(level))
        except (ValueError, ArithmeticError):  # as from math.log(0)
            return np.nan
        if value.shape or value.dtype.kind not in "iufc":
            raise ModelError(
                f"The function in the law of {self.column!r} must return one number for a level, not {value!r}."
            )
        return np.nan if value.imag else float(value.real)

    @float64
    def linear(self, level: Physical) -> Physical:
        level = np.array(level, dtype=float)
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(level.copy()))
                if values.shape == level.shape and values.dtype.kind in "iuf":
                    return values.astype(float)
            except (TypeError, ValueError, ArithmeticError):  # it takes one number at a time
                pass
            distinct, place = np.unique(level, return_inverse=True)
            return np.array([self._one(each) for each in distinct.tolist()])[place].reshape(level.shape)

    def _beyond(self, level: float, step: float, direction: float) -> list[float]:
        """Levels from `level` on, in growing steps, as far as the function is finite and moves in `direction`."""
        found = [level]
        for _ in range(_STRIDES):
            tried = found[-1] + step * np.arange(_STEPS + 1)
            with np.errstate(all="ignore"):
                changes = direction * np.diff(self.linear(tried))
            sound = int(np.cumprod((changes > 0) & np.isfinite(changes)).sum())
            # The function may have turned within the last step that looked sound.
            found += tried[1:sound].tolist()
            step *= 2 if sound == _STEPS else 0.25
        return found[1:]

    def _range(self, low: float, high: float) -> Float[np.ndarray, " nodes"]:
        """Levels that span the law's range, in order of the function's value."""
        levels = np.linspace(low, high, _BETWEEN)
        values = self.linear(levels)
        if (bad := ~np.isfinite(values)).any():
            raise ModelError(
                f"The function in the law of {self.column!r} has no finite value at {levels[bad][0]:g}, which lies "
                "from use to high. Correct the function, or those levels."
            )
        direction, step = np.sign(values[1] - values[0]), (high - low) / 64
        if (bad := direction * np.diff(values) <= 0).any():
            raise ModelError(
                f"The function in the law of {self.column!r} must only rise, or only fall, from use to high, but it "
                f"turns or is flat near {levels[bad.argmax()]:.4g}. Correct it, or for a rate with a peak use "
                + Call("Quadratic")
                + "."
            )
        below, above = self._beyond(low, -step, -direction), self._beyond(high, step, direction)
        return np.concatenate([below[::-1], levels, above])[:: int(direction)]

    def check_possible(self, levels: Physical, where: str) -> None:
        super().check_possible(levels, where)
        low, high = np.sort(vars(self)["_nodes"][[0, -1]])
        slack = _EDGE * abs(self.high - self.use)
        if slack and (bad := (levels < low - slack) | (levels > high + slack)).any():
            level = levels[bad][0]
            raise ModelError(
                f"The law of {self.column!r} ends near {np.clip(level, low, high):.4g}, where its function turns or "
                f"stops changing, but {where} has {level:g}. Correct the level, or the function."
            )

    def inverse(self, linear: Physical) -> Physical:
        """By bisection between the nodes; NaN for a value that the function does not reach."""
        nodes = vars(self)["_nodes"]
        values = self.linear(nodes)
        above = np.searchsorted(values, linear).clip(1, len(nodes) - 1)
        low, high = nodes[above - 1], nodes[above]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            short = self.linear(middle) < linear
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        slack = _EDGE * abs(self._ends[1] - self._ends[0])
        return np.where((linear >= values[0] - slack) & (linear <= values[-1] + slack), high, np.nan)
