"""The E step of a Gaussian mixture and the sums of its M step, in one read of the rows.

Responsibilities exist for one tile at a time. Arithmetic within a tile has the block's precision;
sums across tiles are float64, and are taken about each component's mean so that they keep digits.

Each component sees a tile with its own conditional means in the gaps, so the same loops serve.
"""

import math

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.gaps import add_conditional_covariances, condition, fill_gaps, find_gaps
from clustering.kernels.lanes import (
    exp,
    filled,
    if_less,
    lane_count,
    load,
    multiply_add,
    store,
    total,
)
from clustering.kernels.tiles import TILE, fill_tile, kernel, new_tile

_LABEL, _PEAK, _SUM = range(3)


@kernel
def e_step(
    block: Block,
    means: Floats,
    whiteners: Floats,
    log_constants: Floats,
    thresholds: Floats,
    log_shares: Floats,
    anchors: Floats,
    labels: Integers,
    log_densities: Floats,
    probabilities: Floats,
) -> tuple[Integers, Floats, Floats, Floats, float]:
    """Find each row's responsibilities, and add up the sufficient statistics of the M step.

    Component c has the log density log_constants[c] - |whiteners[c] (x - means[c])|^2. `whiteners`
    is (k, d, d) and lower triangular, or (k, d) for diagonal covariances. The d numbers may be
    followed by l indicators, each of which adds its `log_shares` (k, l) where it exceeds its
    threshold. With `anchors` (k,), a row of known class has only that class's component.

    It writes each row's likeliest component to `labels` (n,), and fills `log_densities` (n,) and
    `probabilities`; n may be 0. `probabilities` is (1, n) for the likeliest component's, or (1 + k,
    n) for every component's after it.

    Returns for each component its rows (k,), its weight (k,), the weighted sums of x - mean and of
    the indicators (k, d + l), and those of the products of x - mean (shaped like `whiteners`); and
    then the weighted sum of the log densities.
    """
    k, d = means.shape
    count, weight, log_likelihood = np.zeros(k, np.int64), np.zeros(k), 0.0
    offset, scatter = np.zeros((k, d + len(thresholds))), np.zeros(whiteners.shape)
    tile, resp, summary = new_tile(len(block), block), new_tile(k, block), new_tile(3, block)
    gaps = new_tile(d + 1, block)  # pairs of columns may run one past the last
    weighted = new_tile(2, block)

    for start in range(0, block.shape[1], TILE):
        rows = fill_tile(tile, block, start)
        _log_densities(tile, means, whiteners, log_constants, gaps, resp)
        _add_levels(tile, d, thresholds, log_shares, resp)
        _anchor(tile, anchors, resp)
        _softmax(resp, summary)
        for i in range(rows):
            row, label = np.uintp(start + i), np.uintp(np.int32(summary[_LABEL, i]))
            log_density = np.float64(summary[_PEAK, i]) + math.log(summary[_SUM, i])
            if len(labels):
                labels[row], log_densities[row] = label, log_density
                probabilities[0, row] = resp[label, i]
            count[label] += 1
            if tile[-1, i] > 0:
                log_likelihood += tile[-1, i] * log_density
        for c in range(len(probabilities) - 1):
            for i in range(rows):
                probabilities[1 + c, start + i] = resp[c, i]
        _weigh(resp, tile, weight)
        _count_levels(tile, d, resp, offset)
        _add_scatter(tile, means, resp, gaps, weighted, offset, scatter)
    return count, weight, offset, scatter, log_likelihood


@kernel
def partial_e_step(
    block: Block,
    means: Floats,
    whiteners: Floats,
    log_constants: Floats,
    thresholds: Floats,
    log_shares: Floats,
    anchors: Floats,
    labels: Integers,
    log_densities: Floats,
    probabilities: Floats,
    precisions: Floats,
    order: Integers,
    entropies: Floats,
) -> tuple[Integers, Floats, Floats, Floats, float]:
    """Do as `e_step` does for a block with gaps, whose rows are taken in this `order` (n,).

    Densities are those of the observed values, and the sums are their expectations given those.
    `precisions` are the inverse covariances in float64, shaped like `whiteners`. `entropies`, which
    is as long as `labels`, gets that of each row's gaps in its likeliest component.
    """
    k, d = means.shape
    count, weight, log_likelihood = np.zeros(k, np.int64), np.zeros(k), 0.0
    offset, scatter = np.zeros((k, d + len(thresholds))), np.zeros(whiteners.shape)
    tile, resp, summary = new_tile(len(block), block), new_tile(k, block), new_tile(3, block)
    gaps, weighted = new_tile(d + 1, block), new_tile(2, block)
    expected, log_widths = np.empty((k, d * TILE), block.dtype), np.empty((k, TILE))

    for start in range(0, block.shape[1], TILE):
        rows = order[start : start + TILE]
        tile[:, len(rows) :] = 0
        for column in range(len(block)):
            for i in range(len(rows)):
                tile[column, i] = block[column, rows[i]]
        missing = find_gaps(tile, d, len(rows))
        for c in range(k):
            own = slice(c, c + 1)
            condition(missing, means[c], precisions[c], expected[c], log_widths[c])
            fill_gaps(tile, missing, expected[c])
            _log_densities(tile, means[own], whiteners[own], log_constants[own], gaps, resp[own])
            for i in range(len(rows)):
                resp[c, i] += log_widths[c, i]
        _add_levels(tile, d, thresholds, log_shares, resp)
        _anchor(tile, anchors, resp)
        _softmax(resp, summary)
        for i, row in enumerate(rows):
            label = np.uintp(np.int32(summary[_LABEL, i]))
            log_density = np.float64(summary[_PEAK, i]) + math.log(summary[_SUM, i])
            if len(labels):
                labels[row], log_densities[row] = label, log_density
                probabilities[0, row] = resp[label, i]
                for c in range(len(probabilities) - 1):
                    probabilities[1 + c, row] = resp[c, i]
                lacking = missing.starts[i + 1] - missing.starts[i]
                entropies[row] = log_widths[label, i] + lacking / 2
            count[label] += 1
            if tile[-1, i] > 0:
                log_likelihood += tile[-1, i] * log_density
        _weigh(resp, tile, weight)
        _count_levels(tile, d, resp, offset)
        for c in range(k):
            own = slice(c, c + 1)
            fill_gaps(tile, missing, expected[c])
            _add_scatter(tile, means[own], resp[own], gaps, weighted, offset[own], scatter[own])
            add_conditional_covariances(missing, precisions[c], resp[c], scatter[c])
    return count, weight, offset, scatter, log_likelihood


@kernel
def _log_densities(
    tile: Floats, means: Floats, whiteners: Floats, log_constants: Floats, gaps: Floats, out: Floats
) -> None:
    if whiteners.ndim == 3:
        _full_log_densities(tile, means, whiteners, log_constants, gaps, out)
    else:
        _diagonal_log_densities(tile, means, whiteners, log_constants, out)


@kernel
def _add_scatter(
    tile: Floats,
    means: Floats,
    resp: Floats,
    gaps: Floats,
    weighted: Floats,
    offset: Floats,
    scatter: Floats,
) -> None:
    if scatter.ndim == 3:
        _add_full_scatter(tile, means, resp, gaps, weighted, offset, scatter)
    else:
        _add_diagonal_scatter(tile, means, resp, offset, scatter)


@kernel
def _subtract_mean(tile: Floats, means: Floats, c: int, gaps: Floats) -> None:
    for j in range(means.shape[1]):
        mean = means[c, j]
        for i in range(0, TILE, lane_count(tile)):
            store(gaps, (j, i), load(tile, (j, i)) - mean)


@kernel
def _full_log_densities(
    tile: Floats, means: Floats, whiteners: Floats, log_constants: Floats, gaps: Floats, out: Floats
) -> None:
    """Write to `out` (k, TILE) the log densities under full covariances.

    It takes two rows of the triangular product by two sets of lanes at a time, so that each load
    serves twice.
    """
    k, d = means.shape
    step, zero = lane_count(tile), filled(tile, 0)
    for c in range(k):
        _subtract_mean(tile, means, c, gaps)
        for i in range(0, TILE, 2 * step):
            left = right = zero
            for lower in range(d - 1, -1, -2):
                upper = max(lower - 1, 0)
                a0 = a1 = b0 = b1 = zero
                for j in range(lower + 1):
                    x0, x1 = load(gaps, (j, i)), load(gaps, (j, i + step))
                    a, b = whiteners[c, lower, j], whiteners[c, upper, j]
                    a0, a1 = multiply_add(x0, a, a0), multiply_add(x1, a, a1)
                    b0, b1 = multiply_add(x0, b, b0), multiply_add(x1, b, b1)
                left, right = multiply_add(a0, a0, left), multiply_add(a1, a1, right)
                if lower:
                    left, right = multiply_add(b0, b0, left), multiply_add(b1, b1, right)
            store(out, (c, i), log_constants[c] - left)
            store(out, (c, i + step), log_constants[c] - right)


@kernel
def _diagonal_log_densities(
    tile: Floats, means: Floats, whiteners: Floats, log_constants: Floats, out: Floats
) -> None:
    """Write to `out` (k, TILE) the log densities under diagonal covariances."""
    k, d = means.shape
    step = lane_count(tile)
    for c in range(k):
        for i in range(0, TILE, 2 * step):
            left = right = filled(tile, 0)
            for j in range(d):
                z0 = (load(tile, (j, i)) - means[c, j]) * whiteners[c, j]
                z1 = (load(tile, (j, i + step)) - means[c, j]) * whiteners[c, j]
                left, right = multiply_add(z0, z0, left), multiply_add(z1, z1, right)
            store(out, (c, i), log_constants[c] - left)
            store(out, (c, i + step), log_constants[c] - right)


@kernel
def _add_levels(tile: Floats, d: int, thresholds: Floats, log_shares: Floats, out: Floats) -> None:
    """Add the levels' log probabilities to `out` (k, TILE), and make the indicators 0 or 1."""
    for j in range(len(thresholds)):
        for i in range(0, TILE, lane_count(tile)):
            on = if_less(thresholds[j], load(tile, (d + j, i)), 1, 0)
            store(tile, (d + j, i), on)
            for c in range(len(out)):
                store(out, (c, i), multiply_add(on, log_shares[c, j], load(out, (c, i))))


@kernel
def _anchor(tile: Floats, anchors: Floats, out: Floats) -> None:
    """For each row of known class, set the log density of all other components to -inf."""
    for c in range(len(anchors)):
        for i in range(0, TILE, lane_count(tile)):
            known, density = load(tile, (len(tile) - 2, i)), load(out, (c, i))
            gap = known - anchors[c]
            store(out, (c, i), if_less(known, 0, density, if_less(0, gap * gap, -np.inf, density)))


@kernel
def _count_levels(tile: Floats, d: int, resp: Floats, sums: Floats) -> None:
    """Add each component's responsibility for the rows of each level to `sums` (k, d + l)."""
    for c in range(len(resp)):
        for j in range(d, sums.shape[1]):
            added = filled(tile, 0)
            for i in range(0, TILE, lane_count(tile)):
                added = multiply_add(load(resp, (c, i)), load(tile, (j, i)), added)
            sums[c, j] += total(added)


@kernel
def _softmax(resp: Floats, summary: Floats) -> None:
    """Turn the log densities in `resp` (k, TILE) into responsibilities, in place."""
    for i in range(0, TILE, lane_count(resp)):
        label, peak = filled(resp, 0), filled(resp, -np.inf)
        for c in range(len(resp)):
            value = load(resp, (c, i))
            label, peak = if_less(peak, value, c, label), if_less(peak, value, value, peak)
        added = filled(resp, 0)
        for c in range(len(resp)):
            share = exp(load(resp, (c, i)) - peak)
            store(resp, (c, i), share)
            added = added + share
        added = if_less(added, 1, 1, added)  # a row so far out that every density overflowed
        scale = 1 / added
        for c in range(len(resp)):
            store(resp, (c, i), load(resp, (c, i)) * scale)
        store(summary, (_LABEL, i), label)
        store(summary, (_PEAK, i), peak)
        store(summary, (_SUM, i), added)


@kernel
def _weigh(resp: Floats, tile: Floats, weight: Floats) -> None:
    """Multiply the responsibilities by the rows' weights, and add them to `weight` (k,)."""
    for c in range(len(resp)):
        added = filled(tile, 0)
        for i in range(0, TILE, lane_count(tile)):
            share = load(resp, (c, i)) * load(tile, (len(tile) - 1, i))
            store(resp, (c, i), share)
            added = added + share
        weight[c] += total(added)


@kernel
def _add_full_scatter(
    tile: Floats,
    means: Floats,
    resp: Floats,
    gaps: Floats,
    weighted: Floats,
    offset: Floats,
    scatter: Floats,
) -> None:
    """Add the tile's moments to `offset` and to the lower triangles of `scatter` (k, d, d).

    It takes two by two products at a time, so that each load serves twice.
    """
    k, d = means.shape
    step, zero = lane_count(tile), filled(tile, 0)
    for c in range(k):
        _subtract_mean(tile, means, c, gaps)
        for a in range(0, d, 2):
            for row in range(min(2, d - a)):
                added = zero
                for i in range(0, TILE, step):
                    value = load(resp, (c, i)) * load(gaps, (a + row, i))
                    store(weighted, (row, i), value)
                    added = added + value
                offset[c, a + row] += total(added)
            for b in range(0, a + 1, 2):
                s00 = s01 = s10 = s11 = zero
                for i in range(0, TILE, step):
                    w0, w1 = load(weighted, (0, i)), load(weighted, (1, i))
                    x0, x1 = load(gaps, (b, i)), load(gaps, (b + 1, i))
                    s00, s01 = multiply_add(w0, x0, s00), multiply_add(w0, x1, s01)
                    s10, s11 = multiply_add(w1, x0, s10), multiply_add(w1, x1, s11)
                scatter[c, a, b] += total(s00)
                if b < a:
                    scatter[c, a, b + 1] += total(s01)
                if a + 1 < d:
                    scatter[c, a + 1, b] += total(s10)
                    scatter[c, a + 1, b + 1] += total(s11)


@kernel
def _add_diagonal_scatter(
    tile: Floats, means: Floats, resp: Floats, offset: Floats, scatter: Floats
) -> None:
    """Add the tile's moments about the means to `offset` and to `scatter` (k, d)."""
    k, d = means.shape
    for c in range(k):
        for j in range(d):
            first = second = filled(tile, 0)
            for i in range(0, TILE, lane_count(tile)):
                gap = load(tile, (j, i)) - means[c, j]
                value = gap * load(resp, (c, i))
                first, second = first + value, multiply_add(value, gap, second)
            offset[c, j] += total(first)
            scatter[c, j] += total(second)
