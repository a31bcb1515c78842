"""Where rows lie relative to the way from one centre to another."""

import numpy as np

from clustering.arrays import Floats


def project_between(
    rows: Floats, start: Floats, end: Floats, spherical: bool = False
) -> tuple[Floats, Floats]:
    if spherical and len(start) > 1:
        return project_on_arc(rows, start, end)
    return project_on_line(rows - start[:, None], end - start)


def project_on_line(gaps: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """For `gaps` (d, n) from the start of `direction` (d,), in its lengths: along, and aside squared."""
    length = direction @ direction
    along = direction @ gaps / length
    # The constant keeps rows that lie on the line from being told apart by rounding.
    return along, np.maximum(np.einsum("dn,dn->n", gaps, gaps) / length - along**2, 1e-9)


def project_on_arc(rows: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The same for unit vectors, among which a line would cross the sphere's empty inside."""
    plane = np.linalg.qr(np.column_stack([start, end]))[0].T
    x, y = plane @ np.column_stack([rows, start, end])
    turns = np.angle((x + 1j * y) / (x[-2] + 1j * y[-2]))
    circle = 2 * np.pi / abs(turns[-1])
    along = (turns[:-2] / turns[-1] - 0.5 + circle / 2) % circle + 0.5 - circle / 2
    return along, np.maximum(1 - x**2 - y**2, 1e-6)[:-2] / turns[-1] ** 2
