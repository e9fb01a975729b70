"""Build the benchmark sets in a folder, from their public sources. It needs the `bench` extra."""

import argparse
from pathlib import Path

import numpy as np

from bench.data import development, dirty, further
from bench.data.formats import Set
from bench.data.sources import Sources
from bench.shared.tasks import DEVELOPMENT, DIRTY, FURTHER
from torchkaufs._core.files import atomic_path

READERS = {
    name: getattr(module, name)
    for module, names in (
        (development, (*DEVELOPMENT, "sc_mixology_5cl")),
        (dirty, (*DIRTY, "mice_protein")),
        (further, FURTHER),
    )
    for name in names
}
SHUFFLED = (
    *("mfeat", "dna_splice", "tuandromd", "cora_words", "forages_nir", "eog"),
    *("fsdd_logmel", "salinas_a", "uwave", "leaves100"),
)


def sampled(name: str, whole: Set) -> Set:
    """The rows that the stored results were measured on, in their order."""
    n, rng, legacy = len(whole.y), np.random.default_rng, np.random.RandomState
    match name:
        case "indian_pines":
            return whole.rows(np.sort(rng(0).choice(n, 10_000, replace=False)))
        case "lifting":
            return whole.rows(np.sort(legacy(0).permutation(n)[:6000]))
        case "gas_drift" | "musk2":
            return whole.rows(rng(0).permutation(n)[:4000])
        case "cifar10":
            return whole.rows(rng(0).permutation(n)[rng(0).permutation(2000)])
        case "banking_minilm":
            return whole.rows(legacy(0).permutation(n)[:2000])
    return whole.rows(rng(0).permutation(n)) if name in SHUFFLED else whole


def build(name: str, folder: Path) -> None:
    if (path := folder / f"{name}.npz").exists():
        return print(f"{name}: already there")
    arrays = sampled(name, READERS[name](Sources(folder / "sources"))).arrays()
    with atomic_path(path) as temporary:
        np.savez_compressed(temporary, **arrays)
    print("{}: {:,} × {:,}".format(name, *arrays["X"].shape))


def main(arguments: list[str] | None = None) -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("data", type=Path, help="the folder; downloads go to `sources` in it")
    options.add_argument("--datasets", nargs="+", choices=READERS, default=READERS, metavar="NAME")
    args, failed = options.parse_args(arguments), []
    for name in args.datasets:
        try:
            build(name, args.data)
        except OSError as error:
            print(f"{name}: {error}")
            failed.append(name)
    if failed:
        raise SystemExit(f"Could not build {', '.join(failed)}.")


if __name__ == "__main__":
    main()
