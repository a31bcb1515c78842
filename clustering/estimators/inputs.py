"""Converts arrays, sparse matrices and frames to blocks of rows, and results back to their kind."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import is_dask_collection
from scipy.sparse import issparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from clustering.arrays import Block, rows_per_block
from clustering.engine.graphs import Stored, dask_rows, stored_rows
from clustering.engine.workers import Workers
from clustering.errors import InputError
from clustering.features.decoding import HEAVIEST
from clustering.kernels.columns import copy_to_columns


def as_rows(estimator: Any, X: Any, sample_weight: Any = None, *, reset: bool = False) -> da.Array:
    """Return `X` with its weights as rows (n, d + 1). Float32 stays, and all else is float64."""
    if is_dask_collection(X):
        return _lazy_rows(estimator, X, sample_weight, reset)
    polars = sys.modules.get("polars")  # it is no dependency, and whoever has a frame imported it
    if polars and isinstance(X, polars.DataFrame | polars.LazyFrame):
        dtype = _check_polars(polars, X)
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        floats = polars.Float32 if dtype == np.float32 else polars.Float64
        return _rows_on_demand(X, lambda part: part.cast(floats).to_numpy(), sample_weight, dtype)
    # Packing checks that values are finite, on every thread.
    checks = {"dtype": [np.float64, np.float32], "accept_sparse": "csr", "ensure_all_finite": False}
    X = validate_data(estimator, X, reset=reset, **checks)
    if issparse(X):
        return _rows_on_demand(X, lambda part: part.toarray(), sample_weight, X.dtype)
    weights = np.asarray(_weights(sample_weight, len(X)))
    blocks = Workers().map(lambda cut: _pack(X[cut], weights[cut], X.dtype), _cuts(*X.shape))
    return dask_rows(blocks, X.dtype)


def _cuts(n: int, d: int) -> list[slice]:
    size = rows_per_block(n, d)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def _rows_on_demand(
    X: Any, dense: Callable[[Any], Any], sample_weight: Any, dtype: Any
) -> da.Array:
    """Return rows whose blocks are made `dense` in each pass, so that the whole never is."""
    n, d = X.shape
    weights = np.asarray(_weights(sample_weight, n))

    def block(cut: slice) -> Block:
        return _pack(dense(X[cut]), weights[cut], dtype)

    blocks = [Stored(partial(block, cut), (d + 1, cut.stop - cut.start)) for cut in _cuts(n, d)]
    return stored_rows(blocks, dtype)


def _check_polars(polars: Any, X: Any) -> Any:
    """Refuse a frame that is not all numbers, and return the type to compute in."""
    if isinstance(X, polars.LazyFrame):
        raise InputError("X is a LazyFrame. Collect it, or write it to Parquet and run a job.")
    if X.is_empty():
        raise InputError(f"X has the shape {X.shape}. Give at least one row and one column.")
    for name, kind in X.schema.items():
        if not (kind.is_numeric() or kind == polars.Boolean):
            raise InputError(
                f'Column "{name}" of X holds {kind}. Convert it to numbers, or drop it.'
            )
    return np.float32 if all(kind == polars.Float32 for kind in X.dtypes) else np.float64


def at_length_one(rows: da.Array) -> da.Array:
    """Scale the features of each of `rows` (n, d + 1) to length 1, for the cosine metric."""

    def scaled(chunk: Block) -> Block:
        chunk, lengths = chunk.copy("F"), np.linalg.norm(chunk[:, :-1], axis=1, keepdims=True)
        chunk[:, :-1] /= np.where(lengths > 0, lengths, 1)
        return chunk

    units: da.Array = rows.map_blocks(scaled, meta=np.empty((0, 0), rows.dtype))
    return units


def per_row(
    X: Any, rows: da.Array, answer: Callable[[Block], Any], dtype: Any, columns: int | None = None
) -> Any:
    """Apply `answer` to each block, and return (n,) or (n, columns), lazily if `X` is lazy."""

    def typed(block: Block) -> Any:
        return answer(block).astype(dtype, copy=False)

    if not is_dask_collection(X):
        return np.concatenate(Workers().reduce(rows, lambda block, _: [typed(block)]))
    shape = {"drop_axis": 1} if columns is None else {"chunks": (rows.chunks[0], (columns,))}
    return rows.map_blocks(
        lambda chunk: typed(np.ascontiguousarray(chunk.T)),
        meta=np.empty((0,) if columns is None else (0, 0), dtype),
        **shape,
    )


def _lazy_rows(estimator: Any, X: Any, sample_weight: Any, reset: bool) -> da.Array:
    if X.ndim != 2:
        raise InputError(f"X has {X.ndim} dimensions, not rows and columns. Reshape your data.")
    validate_data(
        estimator,
        X if isinstance(X, da.Array) else X.dtypes.to_frame().T,
        reset=reset,
        skip_check_array=True,
    )
    X = _as_dask_array(X)
    dtype = np.float32 if X.dtype == np.float32 else np.float64
    if (reset or sample_weight is not None) and np.isnan(X.shape[0]):
        X = X.copy().compute_chunk_sizes()
    X = X.rechunk({1: -1})
    weights = 1.0
    if sample_weight is not None:
        weights = da.asarray(_weights(sample_weight, len(X)))[:, None].rechunk((X.chunks[0], 1))
    rows: da.Array = da.map_blocks(
        lambda values, weights: _pack(values, np.ravel(weights), dtype).T,
        X,
        weights,
        chunks=(X.chunks[0], (X.shape[1] + 1,)),
        meta=np.empty((0, 0), dtype),
    )
    return rows


def _as_dask_array(values: Any) -> Any:
    if isinstance(values, da.Array):
        return values
    return values.astype(
        np.float32 if np.all(getattr(values, "dtypes", None) == np.float32) else float
    ).to_dask_array()


def _weights(sample_weight: Any, n: int) -> Any:
    if is_dask_collection(sample_weight):
        weights = _as_dask_array(sample_weight)
        weights = weights.copy().compute_chunk_sizes() if np.isnan(weights.shape[0]) else weights
    elif sample_weight is None or np.isscalar(sample_weight):
        weights = np.broadcast_to(1.0 if sample_weight is None else sample_weight, n)
    else:
        weights = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (n,):
        raise InputError(
            f"sample_weight has shape {weights.shape}. Give one weight to each of {n} rows."
        )
    return weights


def _pack(values: Any, weights: Any, dtype: Any) -> Block:
    """Check `values` (n, d) and `weights` (n,), and return them as a block (d + 1, n)."""
    block = np.empty((values.shape[1] + 1, len(values)), dtype)
    if (values := np.asarray(values)).strides[0] == values.itemsize:  # in columns, as a frame's are
        block[:-1] = values.T
    else:
        copy_to_columns(np.ascontiguousarray(values, dtype), block, 0)
    block[-1] = weights
    if len(wrong := np.flatnonzero(~np.isfinite(block).all(axis=1))):
        where = "sample_weight" if wrong[0] == len(block) - 1 else f"Column {wrong[0]} of X"
        raise InputError(f"{where} contains NaN or infinity. Fill or drop those rows first.")
    if (block[-1] > HEAVIEST).any():
        raise InputError(f"sample_weight exceeds {HEAVIEST:g}. Divide it by a power of ten.")
    if (block[-1] < 0).any():
        raise InputError("Negative values in sample_weight. Weights must be zero or more.")
    return block
