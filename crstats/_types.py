"""Type aliases used throughout."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # Matplotlib loads with the first figure

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Label: TypeAlias = Hashable
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Interval: TypeAlias = tuple[float | None, float | None]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
Method: TypeAlias = Literal["auto", "exact", "resample", "asymptotic"]
