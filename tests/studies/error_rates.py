"""
How often ``anova`` and ``pairwise`` reject at 5%, when the groups differ only in their spread.

    python -m tests.studies.error_rates [SAMPLES]
"""

import sys
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

import sm_hetero as smh
from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.effects import TermEffects
from sm_hetero.comparisons.largest_t import among_all_pairs
from sm_hetero.comparisons.terms import Hypotheses
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.inference.contrasts import FitWithCovariance
from sm_hetero.inference.cov_types import covariance_of


@dataclass(frozen=True)
class Layout:
    """The size and standard deviation of each cell; with two rows of cells, a two-way layout."""

    name: str
    sizes: list
    sds: list
    formula: str = "y ~ C(b)"

    def frame(self):
        sizes = np.atleast_2d(self.sizes)
        a, b = (np.repeat(index.ravel(), sizes.ravel()) for index in np.indices(sizes.shape))
        return pd.DataFrame({"a": a, "b": b, "sd": np.repeat(np.ravel(self.sds), sizes.ravel())})


CROSSED, ADDITIVE = "y ~ C(a) * C(b)", "y ~ C(a) + C(b)"
FIVES, UNEQUAL, RISING = [[5] * 3] * 2, [[20, 12, 8], [10, 6, 5]], [[1, 1.5, 2], [2, 3, 4]]
LAYOUTS = [
    Layout("3 groups of 5", [5] * 3, [1, 2, 4]),
    Layout("4 groups of 20 to 5, the small ones noisy", [20, 15, 10, 5], [1, 2, 3, 4]),
    Layout("4 groups of 5 to 20, the large ones noisy", [5, 10, 15, 20], [1, 2, 3, 4]),
    Layout("6 groups of 5", [5] * 6, np.linspace(1, 4, 6)),
    Layout("10 groups of 5", [5] * 10, np.linspace(1, 4, 10)),
    Layout("10 groups of 10", [10] * 10, np.linspace(1, 4, 10)),
    Layout("2 × 3 cells of 5", FIVES, RISING, CROSSED),
    Layout("2 × 3 cells of 20 to 5, the small ones noisy", UNEQUAL, RISING, CROSSED),
    Layout("3 × 4 cells of 5", [[5] * 4] * 3, np.linspace(1, 4, 12), CROSSED),
    Layout("2 × 3 cells of 5, no interaction fitted", FIVES, RISING, ADDITIVE),
]
METHODS = {
    "OLS": (None, "nonrobust"),
    "OLS, HC2-BM": (None, "HC2-BM"),
    "REML, Kenward-Roger": ("reml", "kenward-roger"),
}


def public_pvalues(res, types):
    tests = [pvalue for kind in types for pvalue in res.anova(kind).pvalue]
    return [*tests, *(res.pairwise("b", adjust=how).pvalue.min() for how in ("tukey", "holm"))]


def pvalues_of(res, types, responses):
    """Return public_pvalues for each response, with the design read only once."""
    fit, cells = res._fit, Cells.of(res, "b", None)
    effects, largest = TermEffects(cells.grid.coding, None), among_all_pairs(len(cells.rows))
    pairs = np.array([second - first for first, second in combinations(cells.rows, 2)])
    variance = () if fit.variance is None else (fit.variance.function, fit.variance.settings)
    found = []
    for y in responses:
        refit = fit_sample(replace(fit.sample, y=y), *variance)
        estimates = FitWithCovariance(refit, covariance_of(refit, res.cov_type))
        hypotheses = Hypotheses(estimates, effects)
        directions = [one for kind in types for one in hypotheses.of_type(kind)]
        tests = map(estimates.joint_test, directions)
        differences = estimates.contrasts(pairs)
        tukey = largest.sf(differences.t, differences.df).min()
        holm = min(len(pairs) * differences.pvalue.min(), 1)
        found.append([*(special.fdtrc(t.rank, t.df, t.fvalue) for t in tests), tukey, holm])
    return np.array(found)


def error_rates(layout, samples):
    """Return, for each method, the percentages of false rejections; the last two are pairwise's."""
    rng, data = np.random.default_rng(list(layout.name.encode())), layout.frame()
    responses = data.sd.to_numpy() * rng.standard_normal((samples, len(data)))
    data["y"], rates = responses[0], []
    types = (2, 3) if layout.formula == CROSSED else (2,)
    for method, cov_type in METHODS.values():
        if method is None:
            res = smh.ols(layout.formula, data).fit(cov_type=cov_type)
        else:
            res = smh.fgls(layout.formula, data, groups=["a", "b"]).fit(method, cov_type=cov_type)
        pvalues = pvalues_of(res, types, responses)
        assert np.allclose(pvalues[0], public_pvalues(res, types)) and np.isfinite(pvalues).all()
        rates.append(100 * (pvalues < 0.05).mean(axis=0))
    return rates


def span(rates):
    return "–".join(dict.fromkeys(f"{rate:.1f}" for rate in (rates.min(), rates.max())))


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 4000
    found = {layout.name: error_rates(layout, samples) for layout in LAYOUTS}
    tables = {
        "`anova`": lambda rates: span(rates[:-2]),
        "`pairwise`: Tukey (Holm)": lambda rates: f"{rates[-2]:.1f} ({rates[-1]:.1f})",
    }
    for title, show in tables.items():
        print(f"\n| {title} | {' | '.join(METHODS)} |\n|---|{'--:|' * len(METHODS)}")
        for name, by_method in found.items():
            print(f"| {name} | {' | '.join(map(show, by_method))} |")
