"""Select from columns that are split among several processes.

Run it with: torchrun --nproc-per-node=2 examples/sharded.py
"""

import os

import torch
import torch.distributed as dist

from torchkaufs import MKAUFS
from torchkaufs.distributed import fit_sharded

device = "cuda" if torch.cuda.is_available() else "cpu"
if device == "cuda":
    torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
dist.init_process_group("nccl" if device == "cuda" else "gloo")
rank = dist.get_rank()

# Here you would read this process's columns. In every block, the first three mark three clusters.
torch.manual_seed(rank)
block = torch.randn(300, 200 + 100 * rank, device=device)
block[:, :3] += 4 * torch.eye(3, device=device).repeat(100, 1)

fit = fit_sharded(MKAUFS(3 * dist.get_world_size(), random_state=0), block)
print(f"rank {rank}: all {sorted(fit.selected_.tolist())}, mine {fit.local_selected_.tolist()}")
dist.destroy_process_group()
