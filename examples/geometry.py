"""The theorem's three cases, for L(2, 1) = {x1 >= x2 >= |u|}.

With x1 far above the rest, the cone is the wedge x2 >= |u|, and each case is a region of the plane.
Needs the `examples` extra. Saves geometry.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap

import mesoc_numba as mn

X1, EDGE = 9.0, 2.0
# For each case: its meaning, where to say so, a point, and a colour.
CASES = [
    ("case 1:\nu becomes 0", (-1.45, -0.45), (-1.5, 0.6), "#c6dbef"),
    ("case 2:\nu stays\n(the cone)", (1.45, -0.45), (1.45, 0.4), "#c7e9c0"),
    ("case 3:\nu shrinks", (0, -1.4), (0.1, 1.7), "#fdd0a2"),
]

z, w = np.meshgrid(*[np.linspace(-EDGE, EDGE, 900)] * 2)
regions = mn.mesoc_case(np.stack([np.full_like(z, X1), z, w], axis=-1), p=2)

figure, axes = plt.subplots(figsize=(5.4, 5.4), layout="constrained")
colours = ListedColormap([colour for *_, colour in CASES])
axes.imshow(regions, colours, origin="lower", extent=(-EDGE, EDGE, -EDGE, EDGE))
axes.plot([EDGE, 0, EDGE], [EDGE, 0, -EDGE], color="black")
for meaning, place, point, _ in CASES:
    projection = mn.project_mesoc([X1, *point], p=2)[1:]
    axes.text(*place, meaning, ha="center", va="center", fontsize=12)
    axes.plot(*point, "o", color="black", markerfacecolor="white", markersize=11)
    axes.plot(*projection, "o", color="black", markersize=5)
    if (projection != point).any():
        arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 7, "shrinkB": 4}
        axes.annotate("", projection, point, arrowprops=arrow)
axes.set(xlabel="$x_2$", ylabel="$u$, the tail", xticks=[-2, 0, 2], yticks=[-2, 0, 2])
axes.set_title(
    "Points (hollow) and their projections (solid)\nonto $x_1 ≥ x_2 ≥ |u|$, with $x_1$ large"
)
figure.savefig("geometry.png", dpi=90)
print("Saved geometry.png")
