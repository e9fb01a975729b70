"""The unsupervised selectors that meet before a network, and the forms that each may take."""

from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from bench.shared import baselines
from torchkaufs import MKAUFS
from torchkaufs.baselines import (
    LSCAE,
    ConcreteAutoencoder,
    RandomSelector,
    VarianceSelector,
    _autoencoders,
)

RAW, Z_SCORES, MIN_MAX, PLAIN_TEMPERATURE = "raw", "z-scores", "min-max", "min-max and plain T"
SCALINGS = {Z_SCORES: "standard", MIN_MAX: "minmax"}
GREEDY = "greedy CSS"
BASELINES: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    GREEDY: baselines.greedy_columns,
    "sensor placement": baselines.sensors,
    "CUR": baselines.cur,
}
AUTOENCODERS = {"concrete autoencoder": ConcreteAutoencoder, "LS-CAE": LSCAE}
FORMS = {
    "MKAUFS": [RAW],
    **{name: [RAW, Z_SCORES] for name in BASELINES},
    "concrete autoencoder": [Z_SCORES, MIN_MAX, PLAIN_TEMPERATURE],
    "LS-CAE": [Z_SCORES, MIN_MAX],
    "variance": [RAW],
    "random": [RAW],
}
NESTED = (GREEDY, "CUR")
"""Their picks for a smaller k are the first of those for a larger one."""


def scalings(name: str) -> dict[str, dict[str, str]]:
    """The settings of each form, for tables in which only the autoencoders have several."""
    if name not in AUTOENCODERS:
        return {RAW: {}}
    return {form: {"scaling": scaling} for form, scaling in SCALINGS.items()}


def select(name: str, form: str, X: np.ndarray, k: int, seed: int, **settings: Any) -> np.ndarray:
    """`settings` are for the selectors of this package."""
    if name in BASELINES:
        return BASELINES[name](baselines.z_scores(X) if form == Z_SCORES else X, k)
    if name in AUTOENCODERS:
        return trained(AUTOENCODERS[name](k, random_state=seed, **settings), form, X)
    if name == "variance":
        return VarianceSelector(k, **settings).fit(X).selected_
    kind = {"MKAUFS": MKAUFS, "random": RandomSelector}[name]
    return kind(k, random_state=seed, **settings).fit(X).selected_


def select_each(
    name: str, form: str, X: np.ndarray, ks: Sequence[int], seed: int, **settings: Any
) -> list[np.ndarray]:
    if name not in NESTED:
        return [select(name, form, X, k, seed, **settings) for k in ks]
    picks = select(name, form, X, max(ks), seed, **settings)
    return [picks[:k] for k in ks]


def trained(autoencoder: ConcreteAutoencoder, form: str, X: np.ndarray) -> np.ndarray:
    """The package squares the temperature T, so the roots of its ends give the plain one."""
    autoencoder.set_params(scaling=SCALINGS.get(form, "minmax"))
    power = 0.5 if form == PLAIN_TEMPERATURE else 1
    ends = ("_FIRST_TEMPERATURE", "_LAST_TEMPERATURE")
    with mock.patch.multiple(
        _autoencoders, **{e: getattr(_autoencoders, e) ** power for e in ends}
    ):
        return autoencoder.fit(X).selected_


def in_better_form(rows: pd.DataFrame, score: pd.Series, by: list[str]) -> pd.DataFrame:
    """For each value of the columns `by`, the rows of the form with the highest mean `score`."""
    means = rows.assign(score=score).groupby([*by, "form"], as_index=False)["score"].mean()
    return rows.merge(means.loc[means.groupby(by)["score"].idxmax(), [*by, "form"]])


def labels(rows: pd.DataFrame) -> pd.Series:
    """Each selector's name, with its form if it has several."""
    has_several = rows["selector"].map(lambda name: len(FORMS.get(name, ())) > 1)
    return rows["selector"].mask(has_several, rows["selector"] + " (" + rows["form"] + ")")
