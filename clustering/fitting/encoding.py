"""Writes fits as JSON, to the last bit. Unlike a pickle, it can make only this package's values."""

import json
import sys
from base64 import b64decode, b64encode
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_PACKAGES = ("clustering.fitting.", "clustering.models.")


def json_pieces(value: Any) -> Iterator[bytes]:
    """Yield the JSON of `value`, an item of a list at a time, so that it is never all in memory."""
    if isinstance(value, list) and value:
        for place, item in enumerate(value):
            yield b"," if place else b"["
            yield from json_pieces(item)
        yield b"]"
    else:
        yield json.dumps(encode(value)).encode()


def encode(value: Any) -> Any:
    """Turn arrays, dataclasses, tuples and lists into what JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        # The layout decides in which order NumPy adds, and so the last bits of what follows.
        order: Any = "F" if np.isfortran(np.asarray(value)) else "C"
        data = b64encode(value.tobytes(order)).decode()
        return {"array": [value.dtype.str, value.shape, order, data]}
    if is_dataclass(value):
        parts = [encode(getattr(value, field.name)) for field in fields(value)]
        return {"record": [type(value).__module__, type(value).__name__, parts]}
    if isinstance(value, tuple):
        return {"tuple": [encode(item) for item in value]}
    return [encode(item) for item in value] if isinstance(value, list) else value


def decode(value: Any) -> Any:
    """Rebuild what `encode` was given. Raise TypeError for a class that is no part of a fit."""
    match value:
        case {"array": [dtype, shape, order, data]}:
            return np.frombuffer(b64decode(data), dtype).reshape(shape, order=order).copy(order)[()]
        case {"record": [str(module), name, parts]}:
            kind: Any = vars(sys.modules[module])[name]
            if not (is_dataclass(kind) and kind.__module__.startswith(_PACKAGES)):
                raise TypeError(f"{name} is no part of a fit")
            return kind(*decode(parts))  # type: ignore[operator]
        case {"tuple": items}:
            return tuple(decode(items))
        case list():
            return [decode(item) for item in value]
    return value
