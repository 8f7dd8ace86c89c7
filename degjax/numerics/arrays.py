"""Array types with their shapes, for signatures.

`AnyArray` serves a formula that runs both on the host, in NumPy, and in compiled code. A shape that has
no name here is written out, as in `Float[np.ndarray, "units readings"]`.
"""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Float

AnyArray: TypeAlias = jax.Array | np.ndarray

#: Numbers of any shape that broadcast against the function's other arguments.
Numbers: TypeAlias = Float[AnyArray, "..."] | float
#: The same, known to be JAX's.
Traced: TypeAlias = Float[jax.Array, "..."]
Scalar: TypeAlias = Float[jax.Array, ""]

#: Every parameter of a model on the natural scale, in the order of its `names`.
Theta: TypeAlias = Float[AnyArray, " parameters"]
Thetas: TypeAlias = Float[AnyArray, "*batch parameters"]
HostTheta: TypeAlias = Float[np.ndarray, " parameters"]
HostThetas: TypeAlias = Float[np.ndarray, "draws parameters"]
Information: TypeAlias = Float[AnyArray, "parameters parameters"]

#: Standardised stress: 0 at use and 1 at the highest level.
Levels: TypeAlias = Float[AnyArray, "*batch stresses"]
