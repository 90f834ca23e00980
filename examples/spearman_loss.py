"""Train a network to rank the items of a list, on a Spearman correlation made from soft ranks.

Each list is rated on a scale of its own, with heavy tails, so only the order of its ratings can be
trusted. The same network is trained on the ratings themselves too, for comparison.

Needs the `examples` and `torch` extras. Saves spearman_loss.png.
"""

from collections.abc import Callable

import matplotlib.pyplot as plt
import torch
from torch import nn

from mesoc_numba.torch import soft_rank

ITEMS, FEATURES, STEPS, EVERY = 20, 5, 300, 10


def sample(lists: int) -> tuple[torch.Tensor, torch.Tensor]:
    x = torch.randn(lists, ITEMS, FEATURES)
    merit = x[..., 0] * x[..., 1] + torch.sin(2 * x[..., 2]) + x[..., 3] / 2
    steepness, offset = 2 * torch.rand(lists, 1), 10 * torch.randn(lists, 1)
    return x, offset + torch.exp(steepness * (merit + 0.2 * torch.randn(lists, ITEMS)))


def spearman(scores: torch.Tensor, ratings: torch.Tensor, strength: float) -> torch.Tensor:
    """The mean correlation of the lists' ranks. With a tiny strength, the ranks are exact."""
    predicted, true = soft_rank(scores, strength=strength), soft_rank(ratings, strength=1e-9)
    middle = (ITEMS + 1) / 2
    return torch.cosine_similarity(predicted - middle, true - middle, dim=-1).mean()


def train(loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]) -> list[float]:
    """Return the exact Spearman correlation on the unseen lists, as training goes on."""
    torch.manual_seed(1)
    network = nn.Sequential(nn.Linear(FEATURES, 64), nn.SiLU(), nn.Linear(64, 1), nn.Flatten())
    optimiser, history = torch.optim.Adam(network.parameters(), lr=0.02), []
    for step in range(STEPS + 1):
        if step % EVERY == 0:
            history.append(spearman(network(unseen[0]), unseen[1], strength=1e-9).item())
        optimiser.zero_grad()
        loss(network(seen[0]), seen[1]).backward()
        optimiser.step()
    return history


torch.manual_seed(0)
seen, unseen = sample(100), sample(500)
losses = {
    "Spearman loss": lambda scores, ratings: -spearman(scores, ratings, strength=4 / ITEMS),
    "squared error": nn.functional.mse_loss,
    "absolute error": nn.functional.l1_loss,
}
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for name, loss in losses.items():
    history = train(loss)
    print(f"Trained on the {name}: rank correlation {history[-1]:.2f} on unseen lists")
    axes.plot(range(0, STEPS + 1, EVERY), history, label=f"trained on the {name}")
axes.set(xlabel="training step", ylabel="Spearman correlation on unseen lists", ylim=(0, 1))
axes.legend(frameon=False)
figure.savefig("spearman_loss.png", dpi=110)
print("Saved spearman_loss.png")
