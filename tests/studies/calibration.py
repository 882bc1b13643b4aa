"""
How often the 95% interval of ``inverse_prediction`` covers the amount in a new sample.

    python -m tests.studies.calibration [SAMPLES]

Each simulated calibration reads 200 new samples at its lowest standard above zero, as many at the
geometric middle of the range, and as many at its highest standard. A fit that fails, or an
interval that is NaN, counts as a miss.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import sm_hetero as smh

READINGS = 200
DECADES = (4.6, 23, 116, 580, 3000, 15000)
EVEN = (0, 3, 10, 23, 32, 43)


def two_components(x):
    return np.hypot(6, 0.16 * x)


def small_blank(x):
    return np.hypot(0.32, 0.06 * x)


def linear_sd(x):
    return 5 + 0.15 * x


def by_reml(variance):
    def fit(formula, data):
        return smh.fgls(formula, data, variance=variance).fit("reml", cov_type="kenward-roger")

    return fit


TWO_COMPONENT = by_reml(smh.LinearVariance("I(x**2)"))


@dataclass
class Design:
    name: str
    levels: tuple
    replicates: int
    sd: object
    fit: object
    bend: float = 0.0  # the share of the signal that the highest standard loses

    def draw(self, x, rng):
        signal = 1.5 * x * (1 - self.bend * x / self.levels[-1])
        return 10 + signal + self.sd(x) * rng.standard_normal(len(x))


DESIGNS = [
    Design("wide, 6 x 4, two components", DECADES, 4, two_components, TWO_COMPONENT),
    Design("wide, 6 x 2, two components", DECADES, 2, two_components, TWO_COMPONENT),
    Design("narrow, 6 x 4, two components", EVEN, 4, small_blank, TWO_COMPONENT),
    Design("narrow, 6 x 4, quadratic", EVEN, 4, small_blank, TWO_COMPONENT, bend=0.1),
    Design("wide, 6 x 4, `ConstantPower`", DECADES, 4, linear_sd, by_reml(smh.ConstantPower("x"))),
    Design("wide, 6 x 4, by OLS", DECADES, 4, two_components, lambda *a: smh.ols(*a).fit()),
    Design(
        "wide, 6 x 4, by weights of 1/x²",
        DECADES,
        4,
        two_components,
        lambda *a: smh.wls(*a, weights="1/x**2").fit(),
    ),
]


def coverage(design, samples, seed):
    """Return the percentage covered in each calibration, by each method, at each amount."""
    rng, x = np.random.default_rng(seed), np.repeat(design.levels, design.replicates).astype(float)
    low, high = x[x > 0].min(), x.max()
    truth = np.repeat([low, np.sqrt(low * high), high], READINGS)
    formula, covered = "y ~ x + I(x**2)" if design.bend else "y ~ x", np.zeros((samples, 2, 3))
    for shares in covered:
        data, readings = pd.DataFrame({"x": x, "y": design.draw(x, rng)}), design.draw(truth, rng)
        try:
            res = design.fit(formula, data)
            for share, method in zip(shares, ("inversion", "delta"), strict=True):
                found = res.inverse_prediction(readings, method=method)
                hits = (found.lower <= truth) & (truth <= found.upper)
                share[:] = 100 * hits.to_numpy().reshape(3, -1).mean(axis=1)
        except smh.EstimationError:
            continue
    return covered


if __name__ == "__main__":
    warnings.simplefilter("ignore", smh.HeteroWarning)
    samples = int(sys.argv[1]) if sys.argv[1:] else 300
    print("| design | bottom | middle | top | simulation error |\n|---|--:|--:|--:|--:|")
    for seed, design in enumerate(DESIGNS):
        covered = coverage(design, samples, seed)
        cells = [f"{inversion:.1f} ({delta:.1f})" for inversion, delta in covered.mean(axis=0).T]
        error = covered[:, 0].std(axis=0).max() / np.sqrt(samples)
        print(f"| {design.name} | {' | '.join(cells)} | {error:.1f} |", flush=True)
