"""The time of a fit on twenty text columns of ten levels, beside one on 200 numeric columns.

One-hot coded, the text would have 200 columns too. Run it on an idle machine.
"""

from functools import partial

import numpy as np
import pandas as pd

from bench.shared.common import Row, Run, parser
from bench.shared.timing import in_turns
from torchkaufs import MKAUFS

ROWS = 3000
TEXT_COLUMNS = 20
LEVELS = 10
FACTORS = 5
K = 10
TURNS = 5
TEXT = "20 text columns"
NUMBERS = "200 numeric columns"


def tables() -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Noisy mixtures of a few factors, the deciles of some of them as text, and two classes."""
    rng = np.random.default_rng(0)
    width = TEXT_COLUMNS * LEVELS
    factors = rng.standard_normal((ROWS, FACTORS))
    mixtures = factors @ rng.standard_normal((FACTORS, width))
    numbers = pd.DataFrame(mixtures + rng.standard_normal((ROWS, width))).add_prefix("x")
    deciles = numbers.iloc[:, :TEXT_COLUMNS].apply(pd.qcut, q=LEVELS, labels=False)
    text = deciles.map("level {}".format)
    classes = (factors[:, 0] > 0).astype(int)
    return text, numbers, classes


def measure(run: Run, has_labels: bool) -> Row:
    """The median, in seconds."""
    text, numbers, classes = tables()
    y = classes if has_labels else None
    selector = partial(MKAUFS, K, supervised=has_labels, device=run.device, random_state=0)
    fits = {
        TEXT: lambda: selector(categorical_features=list(text.columns)).fit(text, y),
        NUMBERS: lambda: selector().fit(numbers, y),
    }
    for fit in fits.values():  # pay for imports first
        fit()
    return in_turns(run.device, fits, TURNS, pause=0.15)


def table(frame: pd.DataFrame) -> pd.DataFrame:
    times = frame.set_index("labels").rename({False: "without labels", True: "with labels"})
    cells = times[[TEXT, NUMBERS]].add_suffix(", seconds").rename_axis("fit")
    cells["text, as a multiple of numbers"] = (times[TEXT] / times[NUMBERS]).map("{:.1f}×".format)
    return cells


if __name__ == "__main__":
    run = Run("categories_time", parser(__doc__, []), flush_denormal=False)
    for has_labels in (False, True):
        run.once({"labels": has_labels}, measure, run, has_labels)
    run.publish("categories-time", table(run.frame()), 2)
