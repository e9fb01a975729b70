"""What the benchmarks share: options, resumable results, the quality measures and tables."""

import argparse
import fcntl
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits

from torchkaufs import datasets
from torchkaufs._core.files import atomic_path
from torchkaufs.baselines import ConcreteAutoencoder
from torchkaufs.evaluation import clustering_scores, nearest_neighbor_accuracy, redundancy_rate

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "bench" / "results"
MEASURES = {"ACC": "clustering accuracy", "1-NN": "nearest-neighbour accuracy", "RED": "redundancy"}
"""The headings of what `quality` measures."""
Row = dict[str, Any]


def parser(
    description: str | None, names: Sequence[str] = datasets.NAMES
) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--data", type=Path, help="the folder of docs/data.md")
    options.add_argument("--device", default="cpu")
    options.add_argument("--threads", type=int, default=torch.get_num_threads())
    options.add_argument(
        "--results",
        type=Path,
        default=RESULTS,
        help="folder of the CSV files; rows already there are kept, so an empty one starts afresh",
    )
    if names:
        options.add_argument("--datasets", nargs="+", choices=names, default=list(names))
    return options


class Run:
    """One invocation of a benchmark, which keeps its raw results in `name`.csv."""

    def __init__(
        self, name: str, options: argparse.ArgumentParser, flush_denormal: bool = True
    ) -> None:
        self.args = options.parse_args()
        self.device = torch.device(self.args.device)
        torch.set_num_threads(self.args.threads)
        threadpool_limits(self.args.threads)
        torch.set_flush_denormal(flush_denormal)  # they slow narrow kernels and autoencoders
        self.args.results.mkdir(parents=True, exist_ok=True)
        self._suffix = "" if self.device.type == "cpu" else f"-{self.device.type}"
        self.path = self._path_of(name)
        self.is_official = self.args.results.resolve() == RESULTS and not self._suffix
        self.load = cache(lambda dataset: datasets.load(dataset, self.args.data))

    def _path_of(self, name: str) -> Path:
        return self.args.results / f"{name}{self._suffix}.csv"

    def frame(self, name: str | None = None) -> pd.DataFrame:
        """The stored rows of this benchmark, or of the one that is named."""
        path = self._path_of(name) if name else self.path
        return pd.read_csv(path) if path.exists() else pd.DataFrame()

    def once(self, key: Row, measure: Callable[..., Row | list[Row]], *args: Any) -> None:
        """Store the rows of `measure(*args)` under `key`, unless an earlier run already has."""
        if self._has(key):
            return
        rows = measure(*args)
        new = pd.DataFrame([key | row for row in (rows if isinstance(rows, list) else [rows])])
        print(*key.values(), flush=True)
        lock = os.open(self.path.parent, os.O_RDONLY)  # several processes may share the file
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not self._has(key):
            with atomic_path(self.path) as temporary:
                pd.concat([self.frame(), new]).to_csv(temporary, index=False, float_format="%.5g")
        os.close(lock)

    def _has(self, key: Row) -> bool:
        return bool((self.frame().reindex(columns=key) == pd.Series(key)).all(axis=1).any())

    def select(self, dataset: str, selector: Any) -> np.ndarray:
        """`selected_`. Several tables need the same slow autoencoder fits, so those are kept."""
        selector.set_params(device=self.device)
        if not isinstance(selector, ConcreteAutoencoder):
            return selector.fit(self.load(dataset)[0]).selected_
        key = joblib.hash((dataset, repr(selector)))
        path = self.args.results / ".selections" / f"{key}.npy"
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            with atomic_path(path) as temporary:
                np.save(temporary, selector.fit(self.load(dataset)[0]).selected_)
        return np.load(path)

    def publish(self, name: str, table: pd.DataFrame, digits: int = 1) -> None:
        """Print a table, and put it between its markers in the README and docs."""
        show(name, table, digits)
        text = markdown(table, digits)
        block = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
        pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *RESULTS.glob("*.md")]
        for page in pages if self.is_official else []:
            before = page.read_text()
            after = block.sub(lambda match: f"{match[1]}{text}\n{match[2]}", before)
            if after != before:
                with atomic_path(page) as temporary:
                    temporary.write_text(after)

    def save_figure(self, name: str, figure: Any) -> None:
        folder = ROOT / "docs" / "images" if self.is_official else self.args.results
        with atomic_path(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, dpi=90)


def show(name: str, table: pd.DataFrame, digits: int = 1) -> None:
    """Print a table, and write it to no page."""
    print(f"\n{name}\n{markdown(table, digits)}")


def markdown(table: pd.DataFrame, digits: int) -> str:
    def line(cells: Iterable[Any]) -> str:
        texts = (
            "" if pd.isna(c) else f"{c:,.{digits}f}" if isinstance(c, float) else str(c)
            for c in cells
        )
        return f"| {' | '.join(texts)} |"

    head = [line([table.index.name or "", *table.columns]), "|---|" + "--:|" * table.shape[1]]
    return "\n".join([*head, *map(line, table.itertuples())])


def quality(X: np.ndarray, y: np.ndarray, columns: np.ndarray | None) -> Row:
    """ACC over 20 random starts, leave-one-out 1-NN, and RED on 300 rows; in percent."""
    chosen = X if columns is None else X[:, columns]
    return {
        "ACC": 100 * clustering_scores(chosen, y, n_runs=20, init="random")[0].mean(),
        "1-NN": 100 * nearest_neighbor_accuracy(chosen, y),
        "RED": np.nan if columns is None else 100 * redundancy_rate(chosen[:300]),
    }


def fitted_quality(run: Run, dataset: str, selector: Any) -> Row:
    return quality(*run.load(dataset), run.select(dataset, selector))


def mean_quality(frame: pd.DataFrame, by: str | list[str]) -> pd.DataFrame:
    return frame.groupby(by, sort=False)[["ACC", "1-NN", "RED"]].mean()
