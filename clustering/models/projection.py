"""Projects rows on the path between two centres, to show whether they thin out along it."""

import numpy as np

from clustering.arrays import Floats


def project_between(
    rows: Floats, start: Floats, end: Floats, spherical: bool = False
) -> tuple[Floats, Floats]:
    """Project `rows` (d, n) on the path from `start` (d,), at 0, to `end` (d,), at 1.

    Returns each row's position (n,) along the path and its squared distance (n,) from it, in units
    of the path's length. The path is an arc if the rows are `spherical`, that is of length 1.
    """
    if spherical and len(start) > 1:
        return project_on_arc(rows, start, end)
    return project_on_line(rows - start[:, None], end - start)


def project_on_line(gaps: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Project as `project_between` does, given the rows' `gaps` (d, n) from a line's start."""
    length = direction @ direction
    along = direction @ gaps / length
    # The constant keeps rows that lie on the line from being told apart by rounding.
    return along, np.maximum(np.einsum("dn,dn->n", gaps, gaps) / length - along**2, 1e-9)


def project_on_arc(rows: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Project unit vectors on a great circle, since a line would cut through the sphere."""
    plane = np.linalg.qr(np.column_stack([start, end]))[0].T
    x, y = plane @ np.column_stack([rows, start, end])
    turns = np.angle((x + 1j * y) / (x[-2] + 1j * y[-2]))
    circle = 2 * np.pi / abs(turns[-1])
    along = (turns[:-2] / turns[-1] - 0.5 + circle / 2) % circle + 0.5 - circle / 2
    return along, np.maximum(1 - x**2 - y**2, 1e-6)[:-2] / turns[-1] ** 2
