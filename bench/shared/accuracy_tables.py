"""The tables and the picture of accuracy and time, from accuracy.py's and speed.py's rows."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import pandas as pd
from scipy.stats import gmean

from bench.shared import forms, leads, tasks
from bench.shared.common import Run
from bench.shared.tasks import KS, LARGE_K

OURS = "MKAUFS"
FORM = "scaling of the input"
ACCURACY = "accuracy at k = 10 / 50"
SECONDS = "seconds at k = 50"
ABOVE = {"xytext": (0, 6), "ha": "center"}
BELOW = {"xytext": (0, -6), "ha": "center", "va": "top"}
LABEL_PLACES = {
    forms.GREEDY: {"xytext": (-7, 0), "ha": "right", "va": "center"},
    "sensor placement": {"xytext": (12, -6), "ha": "right", "va": "top"},
    "CUR": {"xytext": (7, 0), "va": "center"},
    "concrete autoencoder": {"xytext": (24, 6), "ha": "right"},
    "LS-CAE": BELOW,
    "variance": BELOW,
}


def reported(run: Run) -> pd.DataFrame:
    """The rows of each selector's better form at each k, with the time of a fit if it is known."""
    rows = run.frame("accuracy")
    rows = forms.in_better_form(rows, rows["accuracy"], ["selector", "k"])
    key = ["selector", "form", "dataset", "k"]
    times = run.frame("fit_times").reindex(columns=[*key, "seconds"])
    return rows.merge(times, "left", key) if len(times) else rows.assign(seconds=float("nan"))


def by_set(rows: pd.DataFrame, value: str = "accuracy") -> pd.DataFrame:
    table = rows.groupby(["dataset", "selector"])[value].mean().unstack()
    sets = [name for name in tasks.DEVELOPMENT if name in table.index]
    return table.loc[sets, [name for name in forms.FORMS if name in table]].rename_axis("data set")


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """For one k: each selector's mean, how we stand to it set by set, and its time."""
    accuracy = by_set(rows)
    runs = rows.pivot_table("accuracy", ["dataset", "split"], "selector")
    table = pd.DataFrame({"form": rows.groupby("selector")["form"].first()}).loc[accuracy.columns]
    table["mean"] = accuracy.mean()
    table["lead"] = runs.drop(columns=OURS).rsub(runs[OURS], axis=0).apply(leads.summary)
    table["seconds"] = by_set(rows, "seconds").apply(gmean)
    return table


def worded(seconds: float) -> str:
    return "" if pd.isna(seconds) else f"{float(f'{seconds:.2g}'):g}"


def on_all_sets(rows: pd.DataFrame, k: int) -> pd.DataFrame:
    return rows[(rows["k"] == k) & ~rows["selector"].isin(forms.AUTOENCODERS)]


def on_the_first_ten(rows: pd.DataFrame, k: int) -> pd.DataFrame:
    return rows[
        (rows["k"] == k) & rows["dataset"].isin(tasks.WITH_AUTOENCODERS) & (rows["split"] == 0)
    ]


def at_both_sizes(rows: pd.DataFrame, within: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """The form is given for both k where it differs between them."""
    small, large = (summary(within(rows, k)) for k in KS)
    both_forms = small["form"] + " / " + large["form"]
    columns = {
        FORM: small["form"].where(small["form"] == large["form"], both_forms),
        ACCURACY: small["mean"].map("{:.1f} / ".format) + large["mean"].map("{:.1f}".format),
        f"our lead at k = {KS[0]} {leads.COUNTS}": small["lead"],
        f"our lead at k = {KS[1]} {leads.COUNTS}": large["lead"],
        SECONDS: marked(large["seconds"].map(worded)),
    }
    return pd.DataFrame(columns)


def at_large_k(rows: pd.DataFrame) -> pd.DataFrame:
    headings = {
        "form": FORM,
        "mean": f"accuracy at k = {LARGE_K}",
        "lead": f"our lead {leads.COUNTS}",
    }
    return summary(rows[rows["k"] == LARGE_K])[list(headings)].rename(columns=headings)


def marked(seconds: pd.Series) -> pd.Series:
    return seconds.mask(seconds.index.isin(forms.AUTOENCODERS), seconds + ", extrapolated")


def picture(rows: pd.DataFrame) -> plt.Figure:
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for ax, k in zip(axes, KS, strict=True):
        table = summary(on_the_first_ten(rows, k))
        chance = table.loc["random", "mean"]
        ax.axhline(chance, color="0.6", linestyle=":")
        ax.text(0.02, chance, "random", va="bottom", transform=ax.get_yaxis_transform())
        for name, row in table.drop("random").iterrows():
            point, colour = (row["seconds"], row["mean"]), "C3" if name == OURS else "C0"
            ax.scatter(*point, color=colour)
            place = LABEL_PLACES.get(name, ABOVE)
            ax.annotate(name, point, textcoords="offset points", color=colour, **place)
        ax.set(
            xscale="log",
            xlabel="seconds to select; extrapolated for the autoencoders",
            title=f"k = {k}, on 10 sets",
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.margins(0.2, 0.12)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("held-out accuracy, %")
    return figure


def publish(run: Run) -> None:
    everything, rows = run.frame("accuracy"), reported(run)
    names = [OURS, *forms.AUTOENCODERS]
    run.publish("accuracy", at_both_sizes(rows, on_all_sets).drop(columns=FORM))
    autoencoders = at_both_sizes(rows, on_the_first_ten).loc[names]
    run.publish("autoencoders", autoencoders)
    run.publish("headline-time", autoencoders.drop(columns=FORM))
    by_form = everything.pivot_table("accuracy", forms.labels(everything), "k")[[*KS]]
    run.publish("forms", by_form.add_prefix("accuracy at k = "))
    for k in KS:
        run.publish(f"accuracy-by-set-{k}", by_set(on_all_sets(rows, k)))
    small, large = (by_set(on_the_first_ten(rows, k)).reindex(columns=names) for k in KS)
    cells = small.map("{:.1f}".format) + " / " + large.map("{:.1f}".format)
    run.publish("autoencoders-by-set", cells)
    run.publish("accuracy-large-k", at_large_k(rows))
    if rows["seconds"].notna().any():
        times = by_set(rows[rows["k"] == KS[-1]], "seconds").drop(columns="random")
        is_slow = dict.fromkeys(forms.AUTOENCODERS, ", extrapolated")
        times = times.rename(columns=lambda name: name + is_slow.get(name, ""))
        run.publish("fit-times", times.map(worded))
        run.save_figure("accuracy-and-time", picture(rows))
