import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from helpers import normal, planted
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from torch.utils.data import DataLoader

from torchkaufs import MKAUFS, explain
from torchkaufs._core import memory
from torchkaufs.baselines import VarianceSelector

X, Y = planted(informative=9)
X = X.clip(min=0)
X[:, 30], X[:, 31], X[:, 32] = 7, 5 - 2 * X[:, 20], X[:, 21]
FRAME = pd.DataFrame(X).add_prefix("g")
OPTIONS = {"keep": [20], "exclude": [8]}


def by_index(explanation):
    return explanation.to_frame().set_index("index").sort_index()


@pytest.mark.parametrize("block", [2**22, 90])
@pytest.mark.parametrize(
    "wrap", [np.asarray, torch.tensor, scipy.sparse.csr_array, lambda X: DataLoader(X, 32)]
)
def test_the_numbers_are_numpys_and_scikit_learns(wrap, block, monkeypatch):
    fit = MKAUFS(5, **OPTIONS).fit(X)
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", block)
    table, picks = by_index(explain(fit, wrap(X))), fit.selected_.tolist()
    correlations = FRAME.corr().to_numpy()
    rest = [j for j in range(40) if j not in (*picks, 8, 30)]
    for j in set(range(40)) - {30}:
        best = np.abs(correlations[j, rest if j in picks else picks]).max()
        closest = int(table["closest"][j][1:])
        assert (closest in picks) != (j in picks)
        assert table["correlation"][j] == pytest.approx(correlations[j, closest], abs=1e-4)
        assert abs(table["correlation"][j]) == pytest.approx(best, abs=1e-4)
    rebuilt = LinearRegression().fit(X[:, picks], X).predict(X[:, picks])
    expected = np.where(X.std(0) > 0, r2_score(X, rebuilt, multioutput="raw_values"), np.nan)
    assert_allclose(table["r2"], expected, atol=1e-4)
    assert_allclose(table["score"], fit.scores_)


def test_each_status_the_order_and_the_print():
    fit = MKAUFS(5, **OPTIONS).fit(FRAME)
    explanation = explain(fit, FRAME)
    table = explanation.to_frame()
    assert table["index"].tolist()[:5] == fit.selected_.tolist()
    assert table["rank"].tolist() == list(range(1, 41))
    assert table["status"].tolist()[:6] == ["kept", *["selected"] * 4, "runner-up"]
    odd = {"g8": "excluded", "g30": "constant", "g31": "copy", "g32": "copy", "g21": "runner-up"}
    assert table["status"][list(odd)].to_dict() == odd
    assert pd.isna(table.loc["g30", ["closest", "correlation", "r2"]]).all()
    lines = [line.split() for line in str(explanation).splitlines()]
    assert (len(lines), lines[1]) == (41, ["1", "g20", "kept", "2.000", "g31", "-1.000", "1.000"])


def test_an_unfitted_selector_stays_so():
    selector = MKAUFS(3, supervised=True)
    assert (
        explain(selector, X, Y).rows[0]["index"]
        == MKAUFS(3, supervised=True).fit(X, Y).selected_[0]
    )
    assert not hasattr(selector, "selected_")
    assert explain(VarianceSelector(1), X).rows[0]["index"] == X.var(0).argmax()


def test_gaps_text_and_faults():
    dirty = FRAME.mask(normal(120, 40, 1) > 1.8).assign(id="a")
    dirty.iloc[4, 0] = -9999
    with pytest.warns(UserWarning, match="-9999"):
        fit = MKAUFS(3, nan_policy="omit", exclude=["id"]).fit(dirty)
    table = explain(fit, dirty).to_frame()
    assert table["r2"]["g0"] > 0.4
    assert table["status"]["id"] == "excluded"


def test_confounders_are_taken_out():
    batch = np.arange(120) % 2
    data = normal(120, 10) + 9 * batch[:, None]
    fit = MKAUFS(2).fit(data, confounders=batch)
    assert by_index(explain(fit, data))["correlation"].min() > 0.9
    assert by_index(explain(fit, data, confounders=batch))["correlation"].abs().max() < 0.4


def test_more_picks_than_rows_and_no_rest():
    wide = normal(12, 150)
    explanation = explain(MKAUFS(30).fit(wide), wide)
    assert_allclose(by_index(explanation)["r2"], 1, atol=1e-3)
    assert str(explanation).endswith("and 50 more, in rows and to_frame()")
    assert {row["closest"] for row in explain(MKAUFS(3), wide[:, :3]).rows} == {None}


def test_other_columns_are_refused():
    fit = MKAUFS(3).fit(FRAME)
    with pytest.raises(ValueError, match="another order"):
        explain(fit, FRAME.iloc[:, ::-1])
    with pytest.raises(ValueError, match="39 features"):
        explain(fit, X[:, 1:])
