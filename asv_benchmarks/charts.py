"""The published charts."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from .benchmarks.inputs import HARD_KINDS, JOBS, LENGTHS

ROWS = ["gaussian", *JOBS, *HARD_KINDS]
BARS = {
    "streaming": ("memory limit", "0.8"),
    "mesoc-numba": ("mesoc-numba", "C0"),
    "baseline": ("scalar Numba code", "0.45"),
    "torchisotonic": ("torchisotonic", "0.45"),
    "SciPy": ("a loop on SciPy", "0.45"),
}


def projections(rates: dict[tuple[int, int], dict[str, float]], machine: str, path: Path) -> None:
    """`rates` has millions of vectors a second, for each shape and each way."""
    figure, panels = plt.subplots(
        1, len(rates), figsize=(10, 3.4), sharey=True, layout="constrained"
    )
    for axes, ((p, q), found) in zip(panels, rates.items(), strict=True):
        ways = [name for name in BARS if name in found]
        labels, colours = zip(*map(BARS.get, ways), strict=True)
        bars = axes.barh(labels, [found[name] for name in ways], color=colours)
        axes.bar_label(
            bars, [f"{found[name]:.{3 if found[name] >= 10 else 2}g}" for name in ways], padding=3
        )
        axes.set(title=f"p = {p}, q = {q}", xlabel="million vectors a second")
        axes.margins(x=0.16)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.suptitle(f"Projections onto the MESOC, in float64\n{machine}", fontsize=11)
    figure.savefig(path, dpi=110)


def pooling(speed_ups: dict[str, float], machine: str, path: Path) -> None:
    figure, axes = plt.subplots(figsize=(9, 5.2), layout="constrained")
    ratios = np.array([[speed_ups[f"{kind} {n}"] for n in LENGTHS] for kind in ROWS])
    places = [0, *np.arange(len(JOBS)) + 1.6, *np.arange(len(HARD_KINDS)) + len(JOBS) + 2.2]
    axes.hlines(places, ratios.min(axis=1), ratios.max(axis=1), color="0.8", zorder=1)
    colours = plt.colormaps["viridis_r"](np.linspace(0.05, 1, len(LENGTHS)))
    for n, column, colour in zip(LENGTHS, ratios.T, colours, strict=True):
        axes.scatter(column, places, s=55, color=colour, edgecolor="white", label=f"{n:,}")
    axes.axvline(1, color="black", linewidth=1)
    for y, title in (places[1], "simulated uses"), (places[-len(HARD_KINDS)], "built to be hard"):
        axes.axhline(y - 0.8, color="0.6", linewidth=0.6)
        where = axes.get_yaxis_transform()
        axes.text(0.995, y - 0.7, title, transform=where, ha="right", va="top", color="0.4")
    axes.set(xscale="log", xlabel="times as fast as careful scalar Numba code on the same threads")
    axes.set_xticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
    axes.set_yticks(places, ["noise", *ROWS[1:]])
    axes.minorticks_off()
    axes.invert_yaxis()
    axes.set_title(
        f"Projections onto the monotone nonnegative cone, on batches of float64 vectors\n{machine}"
    )
    figure.legend(loc="outside right center", title="length", frameon=False)
    figure.savefig(path, dpi=110)
