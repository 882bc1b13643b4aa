"""How often the intervals of a random-effects mean cover it, as docs/coverage.md reports."""

import numpy as np

import sm_hetero as smh
from tests.support import book

SAMPLES, EXCESS = 2000, 0.3


def coverage(v, rng):
    """Return the percentages for the normal interval, Knapp and Hartung's, and the excess's."""
    count = 0
    for _ in range(SAMPLES):
        data = {"y": rng.normal(0, np.sqrt(v + EXCESS)), "v": v}
        res = smh.fgls("y ~ 1", data, variance=smh.KnownVariance("v", excess=True)).fit("reml")
        lower, upper = res.variance_conf_int().iloc[0]
        pvalues = [own.pvalues.iloc[0] for own in (res, res.get_robustcov_results("knapp-hartung"))]
        count += np.array([*np.greater(pvalues, 0.05), lower <= EXCESS <= upper])
    return 100 * count / SAMPLES


if __name__ == "__main__":
    rng, variances = np.random.default_rng(0), book("metadat_bcg").vi.to_numpy()
    for rows in (5, 13):
        print(rows, "rows:", coverage(variances[:rows], rng).round(1))
