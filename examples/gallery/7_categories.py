"""
A clinical table with categories and a survival outcome
=======================================================

The Veterans' Administration lung cancer trial (Kalbfleisch and Prentice 1980) comes with
scikit-survival. Three of its six columns hold categories, and each of those counts as one feature.
We first choose the columns that predict survival, and then train a network on them.
"""

import matplotlib.pyplot as plt
import torch
from sksurv.datasets import load_veterans_lung_cancer
from torch import nn

from torchkaufs import MKAUFS, FeatureSelector
from torchkaufs.evaluation import choose_k

X, y = load_veterans_lung_cancer()
selector = MKAUFS(6, supervised=True, categorical_features="from_dtype")
choice = choose_k(selector, X, y)
print(choice)
selector.set_params(n_features_to_select=choice.k).fit(X, y)

# %%
# The layer takes a tensor, so the categories become their codes. It standardises the numeric picks,
# and passes the codes through. A missing cell has the code −1, so each embedding gets one more row.

categorical = X.select_dtypes("category")
codes = X.assign(**{name: column.cat.codes for name, column in categorical.items()})
inputs = torch.tensor(codes.to_numpy(float), dtype=torch.float32)
layer = FeatureSelector.from_estimator(selector, standardize=True, fill=True)


class Risk(nn.Module):
    def __init__(self, layer: FeatureSelector, n_levels: dict[str, int]) -> None:
        super().__init__()
        self.layer = layer
        self.embeddings = nn.ModuleDict(
            {name: nn.Embedding(n_levels[name] + 1, 2) for name in layer.names if name in n_levels}
        )
        self.head = nn.Linear(layer.out_features + len(self.embeddings), 1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        parts = []
        for name, column in zip(self.layer.names, self.layer(x).T, strict=True):
            if name in self.embeddings:
                parts.append(self.embeddings[name](column.long() + 1))
            else:
                parts.append(column[:, None])
        return self.head(torch.cat(parts, dim=1))[:, 0]


# %%
# The loss is Cox's partial likelihood. It asks that each patient who died has a higher risk than
# the others who were still in the trial at that time.

torch.manual_seed(0)
model = Risk(layer, {name: len(column.cat.categories) for name, column in categorical.items()})
died = torch.tensor(y["Status"].copy())
days = torch.tensor(y["Survival_in_days"].copy())
is_gone = days < days[:, None]  # whether each patient had left before each one's time
optimizer = torch.optim.Adam(model.parameters(), lr=0.05)
for _ in range(200):
    risk = model(inputs)
    at_risk = risk.masked_fill(is_gone, -torch.inf).logsumexp(dim=1)
    optimizer.zero_grad()
    (at_risk - risk)[died].mean().backward()
    optimizer.step()

risk = model(inputs).detach().numpy()
for cell_type in X["Celltype"].cat.categories:
    rows = (X["Celltype"] == cell_type).to_numpy()
    plt.scatter(X["Karnofsky_score"][rows], risk[rows], label=cell_type)
plt.gca().set(xlabel="Karnofsky score", ylabel="log hazard", title=", ".join(layer.names))
plt.legend()
