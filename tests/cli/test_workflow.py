"""Targets, costs, -k auto, panels, the report and `apply`."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import planted, run

from torchkaufs import MKAUFS
from torchkaufs._cli import main
from torchkaufs._cli.arguments import parse

X, Y = planted(n=90, d=12)
X[:, 11] += 6 * (SIDE := np.arange(90) // 45)
FEATURES = pd.DataFrame(X.round(4)).add_prefix("g")
FRAME = FEATURES.assign(id=[f"s{i}" for i in range(90)], side=np.array(["l", "r"])[SIDE], code=Y)
SELECT = "select t.csv --drop code"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("t.csv", index=False)
    return lambda line: (main(line.split()), *capsys.readouterr())


def names(out):
    return pd.read_csv(io.StringIO(out))["name"].tolist()


@pytest.mark.parametrize(
    ("side", "kind"),
    [(FRAME["side"], "classes"), (10 * SIDE + 10, "classes"), (X[:, 11] + 0.5, "numbers")],
)
def test_a_target_with_gaps(command, side, kind):
    FRAME.assign(side=pd.Series(side).where(np.arange(90) % 4 > 0)).to_csv("t.csv", index=False)
    _, out, err = command(f"{SELECT} -k 1 --target side")
    assert names(out) == ["g11"]
    assert f"read as {kind}" in err


def test_labels_do_not_steer_but_choose_k(command):
    assert command(f"{SELECT} -k 3 --labels side")[1] == command(f"{SELECT} -k 3")[1]
    _, out, err = command("select t.csv -k auto --labels code")
    assert 2 <= len(names(out)) <= 6
    assert "chosen" in err
    assert names(command(f"{SELECT} -k auto --target side")[1])[0] == "g11"


COSTS = [4.5, 4.5, 4.5, 1.5, 1.5, 1.5, *[9] * 6]
COST_FILES = {
    "header": "feature,cost\n" + "".join(f"g{j},{c}\n" for j, c in reversed([*enumerate(COSTS)])),
    "spreadsheet": "\ufeff"
    + "".join(f"g{j};{c};\r\n" for j, c in enumerate(COSTS)).replace(".", ","),
    "more columns": "price,note,name\n" + "".join(f"{c},x,g{j}\n" for j, c in enumerate(COSTS)),
    "by position": "\n".join(map(str, COSTS)),
}


@pytest.mark.parametrize("text", COST_FILES.values(), ids=COST_FILES)
def test_costs_and_a_budget(command, text):
    Path("c.csv").write_text(text, "utf-8")
    _, out, err = command(f"{SELECT} --costs c.csv --budget 5")
    expected = MKAUFS(12, feature_costs=COSTS, budget=5).fit(FEATURES).selected_
    assert names(out) == [f"g{j}" for j in expected]
    assert "They cost 4.5." in err


@pytest.mark.parametrize(
    "text", ["gene\ng0\n\n g1\ng2\n", "g0, g1, g2", "rank,name\n1,g0\n2,g1\n3,g2"]
)
def test_a_panel_and_a_target_in_compare(command, text):
    Path("known.txt").write_text(text)
    out = command("compare t.csv --target code -k 2 --methods kaufs --panel known.txt")[1]
    assert [line.split()[:2] for line in out.splitlines()[1:3]] == [
        ["KAUFS", "(supervised)"],
        ["known", "3"],
    ]


def test_the_report_names_the_file_its_notes_and_the_command(command):
    assert command(f"{SELECT} -k 3 --labels side --report r.html")[0] == 0
    page = Path("r.html").read_text("utf-8")
    for fact in ("of t.csv", "Set aside as text", "torchkaufs select t.csv", "Beside other"):
        assert fact in page


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (f"{SELECT} -k auto", "", "needs --labels or --target"),
        (f"{SELECT} --budget 3", "", "needs --costs"),
        (f"{SELECT} -k 2 --target side --method variance", "", "--target needs --method"),
        (f"{SELECT} -k 2 --costs f.txt", "g0,1\n", "no cost for 'g1'"),
        (f"{SELECT} -k 2 --costs f.txt", "g0,1\ng1,free\n", "line 2 must hold"),
        (f"{SELECT} -k 2 --costs f.txt", "g0,1\ng0,2\n", "a second cost"),
        (f"{SELECT} -k 2 --costs f.txt --save f.txt", "g0,1\n", "input file"),
        ("compare t.csv --panel f.txt", "g0\nTP53\n", "'TP53' must name one feature"),
        ("apply f.txt t.csv --reduced o.csv", "{}", "not a torchkaufs selection"),
    ],
)
def test_errors(command, line, text, message):
    Path("f.txt").write_text(text)
    code, _, err = command(line)
    assert code == 1
    assert message in err


def test_abbreviations_keep_their_meaning():
    args = parse(shlex.split("select t.csv -k 2 --t --co a --re r.csv"))
    assert (args.transpose, args.confounders, args.reduced) == (True, ["a"], Path("r.csv"))


@pytest.fixture
def apply(command):
    """Save a selection of t.csv, and apply it to a frame."""
    command(f"{SELECT} -k 4 --save s.json --reduced r.csv")

    def apply(frame, flags="", **options):
        frame.to_csv("new.csv", **{"index": False} | options)
        code, _, err = command(f"apply s.json new.csv --reduced o.csv {flags}")
        return err if code else pd.read_csv("o.csv")

    return apply


def test_apply_matches_by_name_and_carries_the_labels(apply):
    expected = pd.read_csv("r.csv")
    junk = pd.Series(np.arange(90.0), dtype=object).mask(np.arange(90) == 3, "12%")
    result = apply(FRAME.iloc[:, ::-1].assign(extra=junk))
    assert list(result)[3:] == list(expected)[3:]
    pd.testing.assert_frame_equal(result, expected, check_like=True)
    turned = apply(FEATURES.T, "--transpose", index=True)
    pd.testing.assert_frame_equal(turned.iloc[:, 1:], expected.iloc[:, 3:])


def test_apply_takes_one_row_with_a_gap(apply):
    pick = list(pd.read_csv("r.csv"))[-1]
    row = FRAME[:1].assign(**{pick: np.nan})
    assert apply(row)[pick].isna().all()
    assert apply(row, "--fill-missing")[pick][0] == pytest.approx(FRAME[pick].mean())


def test_apply_names_what_is_wrong_and_writes_nothing(apply):
    pick = list(pd.read_csv("r.csv"))[-1]
    assert f"lacks the selected feature(s) '{pick}'" in apply(FRAME.drop(columns=pick))
    assert f"column '{pick}': 'high' is not a number" in apply(FRAME.assign(**{pick: "high"}))
    assert "Several features are named" in apply(pd.concat([FRAME[[pick]], FRAME], axis=1))
    assert "11 features, and the selection was made on 12" in apply(
        FEATURES.iloc[:, 1:], header=False
    )
    assert not Path("o.csv").exists()


def test_apply_goes_by_position_without_names(apply):
    expected = pd.read_csv("r.csv").iloc[:, 3:]
    pd.testing.assert_frame_equal(apply(FEATURES, header=False), expected)
    MKAUFS(4).fit(FEATURES.to_numpy()).save("s.json")
    pd.testing.assert_frame_equal(apply(FRAME, "--drop code").iloc[:, 3:], expected)
    script = "import sys, torchkaufs._cli as c; print(c.main(), 'torch' in sys.modules)"
    assert (
        run("-c", script, *shlex.split("apply s.json t.csv --drop code --reduced o.npy"))
        == "0 False\n"
    )
