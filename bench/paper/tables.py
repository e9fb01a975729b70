"""The tables of the paper's protocol, from the rows that paper.py stores."""

import pandas as pd

from bench.shared.common import RESULTS, Run
from torchkaufs.datasets import PAPER_NAMES

METRICS = ("acc", "nmi", "red")
SINGLE_KERNEL = ("KMFFS", "KAUFS, printed", "KAUFS, normalized")


def _summarise(rows: pd.DataFrame, metric: str, average: bool) -> pd.Series:
    """One data set: the best try, or the mean over the kernels of each kernel's best."""
    if metric == "red":
        return pd.Series({"value": rows["red"].mean()})
    if average:
        by_kernel = rows.groupby("kernel")
        value, control = (
            by_kernel[key].max().mean() for key in (metric, f"kernel_random_{metric}")
        )
        return pd.Series(
            {"value": value, "random": control, "tries": by_kernel["tries"].sum().max()}
        )
    best = rows.loc[rows[metric].idxmax()]
    return pd.Series(
        {
            "value": best[metric],
            "std": best[f"{metric}_std"],
            "random": rows[f"random_{metric}"].max(),
            "tries": max(1, rows["tries"].sum()),
        }
    )


def _cell(value: float, std: float, published: float) -> str:
    spread = "" if pd.isna(std) else f" ±{std:.1f}"
    return f"{value:.1f}{spread}" + ("" if pd.isna(published) else f" ({published:.1f})")


def _tries(counts: pd.Series) -> str:
    low, high = int(counts.min()), int(counts.max())
    return f"{high:,}" if low == high else f"{low:,}–{high:,}"


def _table(frame: pd.DataFrame, published: pd.DataFrame, metric: str) -> pd.DataFrame:
    table = {}
    for method, rows in frame.groupby("method", sort=False):
        if metric == "red" and method == "all features":
            continue
        family, comma, variant = method.replace("all features", "Baseline").partition(",")
        for suffix in ("-b", "-a") if method in SINGLE_KERNEL and metric != "red" else ("",):
            by_set = {
                name: _summarise(part, metric, suffix == "-a")
                for name, part in rows.groupby("dataset")
            }
            ours = pd.DataFrame(by_set).T.reindex(columns=["value", "std", "random", "tries"])
            ours = ours.loc[[name for name in PAPER_NAMES if name in ours.index]]
            theirs = published.loc[metric, family + suffix][ours.index]
            row = {
                name: _cell(*ours.loc[name, ["value", "std"]], theirs[name]) for name in ours.index
            }
            row["mean"] = f"**{_cell(ours['value'].mean(), float('nan'), theirs.mean())}**"
            if metric != "red":
                row |= {"tries": _tries(ours["tries"]), "random": ours["random"].mean()}
            table[method if family == "Baseline" else f"{family}{suffix}{comma}{variant}"] = row
            if method == "MKAUFS, own kernels" and metric != "red":
                control = ours["random"].map("{:.1f}".format).to_dict()
                control |= {"mean": f"**{ours['random'].mean():.1f}**", "tries": row["tries"]}
                table["random, as many tries"] = control
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("method")


def publish_tables(run: Run, order: list[str]) -> None:
    published = pd.read_csv(RESULTS / "published.csv", index_col=["metric", "method"]).sort_index()
    frame = run.frame().sort_values(
        "method", key=lambda names: names.map(order.index), kind="stable"
    )
    acc, nmi, red = tables = [_table(frame, published, metric) for metric in METRICS]
    for metric, table in zip(METRICS, tables, strict=True):
        run.publish(f"paper-{metric}", table)
    means = {
        "tries": acc["tries"],
        "ACC": acc["mean"].str.strip("*"),
        "random": acc["random"],
        "NMI": nmi["mean"].str.strip("*"),
        "RED": red["mean"].str.strip("*").rename(_as_best),
    }
    shown = [name for name in acc.index if "-a" not in name and "random" not in name]
    run.publish("paper", pd.DataFrame(means).loc[shown].rename_axis("method"))


def _as_best(method: str) -> str:
    family, comma, variant = method.partition(",")
    return f"{family}-b{comma}{variant}" if method in SINGLE_KERNEL else method
