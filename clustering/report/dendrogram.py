"""The top of a nested model's tree, with the cut."""

from collections.abc import Sequence

from clustering.models.contract import Nested
from clustering.report.charts import FAINT, Axis, Chart, Look

_BRANCHES, _MOST_BADGES = 40, 24


def dendrogram(model: Nested, looks: Sequence[Look]) -> Chart:
    """Draw the top of the model's tree. `looks` are in the order of its clusters."""
    tree, m, k = model.tree, len(model.owners), len(model.centers)
    branches = min(_BRANCHES, m)
    owners = model.owners.tolist()  # of every node below the cut
    for a in tree[:, 0].astype(int).tolist():
        owners.append(owners[a])
    heights = [0.0, *tree[m - branches :, 2]]
    x = Axis(f"The last {branches} branches of {m:,} leaves", -1, branches, [])
    note = (
        "Colours are the segments, below the dashed cut."
        if k <= branches
        else "The cut is lower down."
    )
    chart = Chart(
        "The tree",
        x,
        Axis.around(f"Merge height, {model.linkage} linkage", heights),
        note,
        640,
        320,
    )
    tips: list[int] = []

    def draw(node: int) -> tuple[float, float]:
        if node < 2 * m - branches:
            tips.append(owners[node])
            return len(tips) - 1, 0.0
        a, b, height, _ = tree[node - m]
        (left, low_left), (right, low_right) = draw(int(a)), draw(int(b))
        colour = looks[owners[node]].colour if node < 2 * m - k else FAINT
        chart.add(
            "line", [left, left, right, right], [low_left, height, height, low_right], colour=colour
        )
        return (left + right) / 2, height

    draw(2 * m - 2)
    if 1 < k <= branches:
        level = (heights[-k] + heights[1 - k]) / 2
        chart.add("line", [x.low, x.high], [level] * 2, dash="5 4", text=f"K = {k}")
    for c, look in enumerate(looks if k <= _MOST_BADGES else ()):
        places = [place for place, owner in enumerate(tips) if owner == c]
        chart.add("badge", sum(places) / len(places), 0, look=look)
    return chart
