"""The tables of accuracy on every suite, from the rows that suites.py stores."""

from collections.abc import Mapping, Sequence
from itertools import product

import pandas as pd

from bench.shared import forms, leads, released, tasks
from bench.shared.common import Run, show

OURS = "MKAUFS"
RIVAL = "LightGBM"
PUBLISHED = (OURS, forms.GREEDY, "random", RIVAL, "Sequential Attention", "SAND")
"""The stored rows may also hold earlier versions of the package, which no page shows."""
CLEAN = tasks.FURTHER + tasks.DEVELOPMENT
MESSY = tasks.DIRTY
Subsets = Mapping[str, Sequence[str]]


def named_subsets(frame: pd.DataFrame) -> Subsets:
    """The clean, the messy and all sets. Each name counts the sets that have been measured."""
    measured = set(frame["dataset"])
    clean = [name for name in CLEAN if name in measured]
    messy = [name for name in MESSY if name in measured]
    return {
        f"{len(clean)} clean sets": clean,
        f"{len(messy)} messy sets": messy,
        f"all {len(clean + messy)} sets": clean + messy,
    }


def by_zeros(rows: pd.DataFrame) -> Subsets:
    is_sparse = rows.groupby("dataset")["zeros"].mean() > 0.5
    sparse = list(is_sparse.index[is_sparse])
    others = list(is_sparse.index[~is_sparse])
    return {
        f"the {len(sparse)} sets that are mostly zeros": sparse,
        f"the other {len(others)} sets": others,
    }


def means(rows: pd.DataFrame, subsets: Subsets) -> pd.DataFrame:
    """The means at k = 10 / 50, of each selector that ran on all of a subset."""
    rows = rows[rows["k"].isin(tasks.KS)]
    cells = {}
    for label, sets in subsets.items():
        runs = rows[rows["dataset"].isin(sets)].pivot_table(
            "score", ["k", "dataset", "split"], "selector", sort=False
        )
        if len(runs) and runs.index.unique("dataset").size == len(sets):
            by_k = runs.dropna(axis=1).groupby("k").mean().map("{:.1f}".format)
            cells[label] = by_k.loc[10] + " / " + by_k.loc[50]
    table = pd.DataFrame(cells).T
    return table[[name for name in PUBLISHED if name in table]].rename_axis("score at k = 10 / 50")


def our_leads(frame: pd.DataFrame, subsets: Subsets) -> pd.DataFrame:
    """A cell is empty unless both selectors ran on all of its sets."""
    rivals = [(forms.GREEDY, False), (RIVAL, True)]
    cells = {}
    for (other, has_labels), k in product(rivals, tasks.KS):
        rows = frame[(frame["labels"] == has_labels) & (frame["k"] == k)]
        runs = rows.pivot_table("score", ["dataset", "split"], "selector")
        runs = runs.reindex(columns=[OURS, other]).dropna()
        lead = runs[OURS] - runs[other]
        datasets = lead.index.get_level_values("dataset")
        case = f"over {other}, {'with' if has_labels else 'without'} labels, k = {k}"
        cells[case] = {
            label: leads.summary(lead[datasets.isin(sets)]) if set(sets) <= set(datasets) else ""
            for label, sets in subsets.items()
        }
    return pd.DataFrame(cells).T.rename_axis(f"our lead ± standard error {leads.COUNTS}")


def headline(unlabelled: pd.DataFrame, labelled: pd.DataFrame, subsets: Subsets) -> pd.DataFrame:
    without = means(unlabelled, subsets).T.reindex([OURS, forms.GREEDY, "random"])
    given = means(labelled, subsets).T.reindex([OURS, RIVAL])
    table = pd.concat([without, given.add_suffix(", with labels", axis=0)])
    return table.rename_axis("score at k = 10 / 50")


def beside_networks(labelled: pd.DataFrame, sets: Sequence[str]) -> pd.DataFrame:
    rows = labelled[labelled["dataset"].isin(sets) & (labelled["split"] == 0)]
    rows = rows[rows["k"].isin(tasks.KS)]
    table = rows.pivot_table("score", "selector", "k", sort=False).sort_index(axis=1)
    table = table.add_prefix("score at k = ")
    table["seconds at k = 50"] = rows[rows["k"] == 50].groupby("selector")["seconds"].mean()
    return table


def publish(run: Run, with_networks: Sequence[str]) -> None:
    frame = run.frame()
    frame = frame[frame["selector"].isin(PUBLISHED)]
    unlabelled = frame[~frame["labels"]]
    labelled = frame[frame["labels"]]
    subsets = named_subsets(frame)
    clean, messy, everything = subsets
    each_set = {name: [name] for name in tasks.FURTHER + tasks.DIRTY + tasks.DEVELOPMENT}

    run.publish("suites", means(unlabelled, {**subsets, **by_zeros(unlabelled)}))
    run.publish("suites-by-set", means(unlabelled, each_set))
    if labelled.empty:
        return
    usual = labelled[labelled["selector"].isin([OURS, RIVAL])]
    run.publish("suites-labels", means(usual, subsets))
    run.publish("suites-labels-by-set", means(usual, each_set))
    run.publish("suites-networks", beside_networks(labelled, with_networks))
    run.publish("suites-leads", our_leads(frame, subsets))
    run.publish("headline-leads", our_leads(frame, {everything: subsets[everything]}))
    clean_and_messy = {label: subsets[label] for label in (clean, messy)}
    run.publish("headline", headline(unlabelled, usual, clean_and_messy))


def show_against_earlier(frame: pd.DataFrame) -> None:
    """Print the mean difference from the last release, with its standard error over the sets.

    It has two decimals, since releases differ far less than selectors do.
    """
    runs = frame.pivot_table("score", ["labels", "k", "dataset", "split"], "selector")
    runs = runs.reindex(columns=[OURS, released.EARLIER])
    by_set = (runs[OURS] - runs[released.EARLIER]).groupby(["labels", "k", "dataset"]).mean()
    by_case = by_set.groupby(["labels", "k"])
    cells = by_case.mean().map("{:+.2f}".format) + by_case.sem().map(" ± {:.2f}".format)
    table = cells.str.replace("-", "−").unstack().add_prefix("k = ").rename_axis(None)
    table = table.rename({False: "without labels", True: "with labels"})
    show(f"our lead over {released.EARLIER}", table)
