"""What a steering function keeps and notes: JSON values and arrays, as a checkpoint holds them."""

import base64
import io
import json
import math
from typing import Any

import numpy as np

from islands.errors import InputError, quoted

_ARRAY = "\0array"


def plain(value: Any, keeps_arrays: bool) -> Any:
    """Copy a value as it would come back from a checkpoint or, without arrays, from strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        if keeps_arrays and isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return np.array(value, order="C")
        value = value.tolist()
    if isinstance(value, dict):
        for key in value:
            if not isinstance(key, str):
                raise InputError(f"the key {quoted(key)} is not text")
        return {key: plain(each, keeps_arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, keeps_arrays) for each in value]
    if isinstance(value, float) and not math.isfinite(value) and not keeps_arrays:
        return None
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(f"a {type(value).__name__} is neither a JSON value nor an array")


def encoded(value: Any) -> np.ndarray:
    def as_text(array: np.ndarray) -> dict[str, str]:
        file = io.BytesIO()
        np.save(file, array, allow_pickle=False)
        return {_ARRAY: base64.b64encode(file.getvalue()).decode()}

    return np.frombuffer(json.dumps(value, default=as_text).encode(), np.uint8)


def decoded(data: np.ndarray) -> Any:
    def as_array(table: dict[str, Any]) -> Any:
        return np.load(io.BytesIO(base64.b64decode(table[_ARRAY]))) if _ARRAY in table else table

    return json.loads(data.tobytes(), object_hook=as_array)
