"""Reading a large CSV file as the command does, beside `pandas.read_csv`."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bench.shared.common import Row, Run, parser
from bench.shared.timing import in_turns
from torchkaufs._cli.tables.cleaning.features import features
from torchkaufs._cli.tables.reading import read_table
from torchkaufs._cli.tables.text.rows import TextOptions

SHAPE = 4000, 1500
FORMATS = {"17 digits": None, "4 decimals": "%.4f", "counts": "%d"}


def measure(run: Run, numbers: str, gaps: float) -> Row:
    rng = np.random.default_rng(0)
    values = rng.poisson(3, SHAPE) if numbers == "counts" else rng.normal(size=SHAPE)
    frame = pd.DataFrame(np.where(rng.random(SHAPE) < gaps, np.nan, values)).add_prefix("g")
    with TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        frame.to_csv(path, na_rep="NA", float_format=FORMATS[numbers])
        readers = {
            "torchkaufs": lambda: features(read_table(path, TextOptions()), [], False, False, True),
            "pandas": lambda: pd.read_csv(path),
        }
        return in_turns(run.device, readers, turns=7)


if __name__ == "__main__":
    run = Run("reading", parser(__doc__, []))
    warnings.simplefilter("ignore")
    for numbers in FORMATS:
        for gaps in (0, 0.02):
            run.once({"cells": numbers + ", 2% NA" * (gaps > 0)}, measure, run, numbers, gaps)
    table = run.frame().set_index("cells")
    ratio = table["torchkaufs"] / table["pandas"]
    run.publish("reading", table.add_suffix(", s").assign(ratio=ratio), 2)
