import os
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import drawing, planted

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.baselines import VarianceSelector
from torchkaufs.evaluation import report

NAMES = [
    "<script>document.title='x'</script>",
    "</svg><img src=//a>",
    r"$\frac{$",
    "{{ 7*7 }}",
    "温度",
    "_a&b" * 40,
]
X, Y = planted()
FRAME = pd.DataFrame(X, columns=[*NAMES, *(f"g{j}" for j in range(6, 40))]).assign(flat=1.0)
LABELS = np.array(["<b>one</b>", "_two", "$3$"])[Y]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    dirty, path = FRAME.copy(), tmp_path_factory.mktemp("report") / "page.html"
    dirty.iloc[3, 9] = -9999
    report(MKAUFS(6), dirty, path, LABELS)
    return path


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program and not os.environ.get("NEEDS_BROWSER"):
        pytest.skip("there is no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser(browser, path, width):
    page, requests, errors = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(path.as_uri())
    assert ([url for url in requests if not url.startswith("data:")], errors) == (
        [path.as_uri()],
        [],
    )
    assert page.title() == "6 of 41 features"
    assert page.locator("script, img, b").count() == 0
    picks = page.locator("table").first.locator("td:nth-child(2)").all_text_contents()
    assert set(picks) == set(NAMES)
    drawn = set(page.locator("svg text").all_text_contents())
    assert drawn >= {*NAMES[2:5], *LABELS, "variance", "random", "all columns"}
    assert [svg.bounding_box()["width"] > 300 for svg in page.locator("svg").all()] == [True] * 5
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_what_it_says(path):
    page = path.read_text("utf-8")
    for fact in ("120 samples and 41 features", "Constant: &#39;flat", "-9999", "to_select=6"):
        assert fact in page
    assert not re.search("https?:|<script|<img", page)
    scores = dict(
        re.findall(
            r"<td>([\w ]+)<td class=.n.>\d+<td class=.n.>([\d.]+)% ?[±\n]",
            page.split("Each class")[0],
        )
    )
    assert float(scores["MKAUFS"]) > float(scores["random"]) + 15
    assert set(scores) == {"MKAUFS", "variance", "random", "all columns"}


@pytest.mark.parametrize(
    ("selector", "y"),
    [
        (KAUFS(1), None),
        (VarianceSelector(40), None),
        (KAUFS(2, supervised=True, feature_groups=np.arange(40) // 3), X[:, 0] + X[:, 9]),
        (KAUFS(3, max_samples=50), np.where(np.arange(120) % 2, Y, np.nan)),
    ],
)
def test_any_fitted_selector(selector, y, tmp_path):
    report(selector.fit(X, y), X, path := tmp_path / "page.html", y)
    page = path.read_text("utf-8")
    assert ("Beside other choices" in page) == (y is not None)
    assert f"<td>x{selector.selected_[0]}<td>" in page


def test_little_data_gets_a_page_that_says_so(tmp_path):
    report(KAUFS(3), X[:6], path := tmp_path / "page.html", Y[:6])
    assert "Too few rows have labels" in path.read_text("utf-8")
    report(KAUFS(3), np.column_stack([X[:, 0], np.ones((120, 3))]), path, Y)
    assert "Too few features vary" in path.read_text("utf-8")


def test_twenty_thousand_features_stay_small(tmp_path):
    counts = scipy.sparse.csr_array(drawing().poisson(0.2, (60, 20_000)))
    report(KAUFS(), counts, path := tmp_path / "page.html")
    assert path.stat().st_size < 2e6


def test_a_failure_leaves_the_old_page(tmp_path, monkeypatch):
    (path := tmp_path / "page.html").write_text("old")
    with pytest.raises(ValueError, match="119 rows"):
        report(KAUFS(2), X, path, Y[1:])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"torchkaufs\[plot\]"):
        report(KAUFS(2), X, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
