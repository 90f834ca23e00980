"""What an isotonic curve is, on nine doses: its knots, a plateau, its inverse and its centred form.

Needs the `examples` extra. Saves curve.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import mesoc_numba as mn

doses, responses = np.arange(1, 10), [1, 2.2, 4.4, 3.6, 2.8, 6, 8.4, 7.2, 9]
curve = mn.isotonic_curves(responses, x=doses)
centred = mn.isotonic_curves(responses, x=doses, centered=True)
level, grid = 7, np.linspace(0, 10, 201)
dose = curve.inverse(level)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.plot(doses, responses, "x", color="black", label="data")
axes.plot(grid, curve(grid), color="C0", label="curve")
axes.plot(curve.knots, curve.levels, "o", color="C0", fillstyle="none", label="its knots")
axes.plot(grid, centred(grid), "--", color="C1", label="with centered=True")
axes.plot([0, dose, dose], [level, level, 0], ":", color="gray")
axes.text(dose + 0.1, 0.4, f"inverse({level}) = {dose:.2f}", color="dimgray")
axes.annotate("a plateau", (4.5, 3.6), (4.3, 1.6), arrowprops={"arrowstyle": "->"})
axes.set(xlabel="x, such as a dose", ylabel="y, and the curve's level", xlim=(0, 10), ylim=(0, 10))
axes.legend(loc="upper left", frameon=False, ncols=2)
figure.savefig("curve.png", dpi=110)
print("Saved curve.png")
