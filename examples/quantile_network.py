"""Train a network to predict 19 quantiles, with and without an isotonic layer at its end.

Needs the `examples` and `torch` extras. Saves quantile_network.png.
"""

import matplotlib.pyplot as plt
import torch
from torch import nn

from mesoc_numba.torch import isotonic_regression

LEVELS = torch.linspace(0.05, 0.95, 19)


class Ordered(nn.Module):
    def forward(self, quantiles: torch.Tensor) -> torch.Tensor:
        return isotonic_regression(quantiles)


def sample(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    x = 4 * torch.rand(count, 1) - 2
    return x, torch.sin(2 * x) + (0.1 + 0.15 * x**2) * torch.randn(count, 1)


def pinball(quantiles: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    return torch.maximum(LEVELS * (y - quantiles), (LEVELS - 1) * (y - quantiles)).mean()


def train(last: nn.Module, x: torch.Tensor, y: torch.Tensor) -> nn.Module:
    torch.manual_seed(1)
    layers = nn.Linear(1, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, len(LEVELS))
    layers[-1].bias.data = 4 * (LEVELS - 0.5)  # start apart: pooled outputs share one gradient
    network = nn.Sequential(*layers, last)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.005)
    for _ in range(600):
        optimiser.zero_grad()
        pinball(network(x), y).backward()
        optimiser.step()
    return network.requires_grad_(False)


torch.manual_seed(0)
seen, unseen, grid = sample(120), sample(20_000), torch.linspace(-2, 2, 400)[:, None]
figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
endings = {"Plain": nn.Identity(), "With an isotonic layer": Ordered()}
for (name, last), axes in zip(endings.items(), panels, strict=True):
    network = train(last, *seen)
    quantiles = network(grid)
    crossed = quantiles.diff() < 0
    share, loss = crossed.any(1).float().mean(), pinball(network(unseen[0]), unseen[1])
    print(f"{name}: quantiles cross at {share:.0%} of inputs; test loss {loss:.4f}")
    axes.plot(*seen, ".", color="0.6")
    axes.plot(grid, quantiles, color="C0", linewidth=0.7)
    axes.plot(grid, quantiles[:, 1:].where(crossed, torch.nan), color="red", linewidth=1.5)
    axes.set(title=f"{name}: crossed (red) at {share:.0%} of x", xlabel="x")
panels[0].set_ylabel("y, and its predicted quantiles")
figure.savefig("quantile_network.png", dpi=110)
print("Saved quantile_network.png")
