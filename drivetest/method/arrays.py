"""The array types that the formulas take and give."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]  # a structured array

# A formula gives a number for a number, and an array for an array.
Numeric = TypeVar("Numeric", float, Floats)


def lg(value: Numeric) -> Numeric:
    result: Any = np.log10(value)
    return result if np.ndim(result) else float(result)  # type: ignore[return-value,no-any-return,unused-ignore]
