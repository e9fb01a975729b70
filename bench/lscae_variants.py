"""LS-CAE with the squared temperature and distances of its authors' code, and without."""

from itertools import product

from common import Run, fitted_quality, mean_quality, parser

from torchkaufs.baselines import LSCAE
from torchkaufs.datasets import NAMES

SMALL = [name for name in NAMES if name not in ("Madelon", "COIL20", "Isolet")]

if __name__ == "__main__":
    run = Run("lscae_variants", parser(__doc__, SMALL))
    for (temperature, distance), dataset in product(product([2, 1], [2, 1]), run.args.datasets):
        selector = LSCAE(50, random_state=0)
        selector._temperature_power, selector._distance_power = temperature, distance
        variant = f"{'T²' if temperature == 2 else 'T'}, {'Q²' if distance == 2 else 'Q'}"
        run.once({"variant": variant, "dataset": dataset}, fitted_quality, run, dataset, selector)
    run.publish("lscae-variants", mean_quality(run.frame(), "variant"))
