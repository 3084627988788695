"""Arrays as compiled code takes them."""

from typing import Any

import numpy as np


def record_type(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def frozen(array: Any, dtype: type) -> np.ndarray:
    """Make a read-only view, as arrays from Ray are, so that Numba compiles for one type only."""
    view: np.ndarray = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view
