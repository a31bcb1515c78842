"""Draws each ratio against its target."""

from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks.measuring import Ratio


def draw(ratios: list[Ratio], file: Path) -> None:
    figure, axes = plt.subplots(figsize=(10, 1 + 0.24 * len(ratios)), layout="constrained")
    for place, ratio in enumerate(ratios):
        met = ratio.of_target >= 1
        axes.barh(place, ratio.of_target - 1, left=1, color="#0072b2" if met else "#d55e00")
        note = f" {ratio.measured:.3g}, for {ratio.aim} "
        axes.text(1, place, note, ha="right" if met else "left", va="center", fontsize=9)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="times better than the target", ylim=(len(ratios) - 0.4, -0.6))
    axes.set_xticks(ticks := [0.25, 0.5, 1, 2, 4, 8], map("{:g}".format, ticks))
    axes.set_yticks(range(len(ratios)), [ratio.work for ratio in ratios], fontsize=9)
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=90)
