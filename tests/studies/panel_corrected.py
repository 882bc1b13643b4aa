"""How often a 5% test under ``"PCSE"`` rejects a true null, as docs/coverage.md reports."""

import numpy as np
import statsmodels.api as sm

import sm_hetero as smh

SAMPLES = 2000


def rejections(data, rng):
    """Draw errors that differ in size by firm, and are correlated by 0.5 within a year."""
    firm, year = (np.unique(data[name], return_inverse=True)[1] for name in ("firm", "year"))
    sd, count = data.groupby("firm").invest.transform("std").to_numpy(), 0
    for _ in range(SAMPLES):
        y = sd * (rng.normal(size=year.max() + 1)[year] + rng.normal(size=len(firm)))
        model = smh.ols("y ~ value + capital", data.assign(y=y), absorb="firm")
        res = model.fit(cov_type="PCSE", cov_kwds={"groups": firm, "time": year})
        count += np.array([res.pvalues["capital"] < 0.05, abs(res.tvalues["capital"]) > 1.96])
    return 100 * count / SAMPLES


if __name__ == "__main__":
    rng, firms = np.random.default_rng(0), sm.datasets.grunfeld.load_pandas().data
    panels = {f"{years} years": firms[firms.year < 1935 + years] for years in (20, 10, 5)}
    panels["20 years, a fifth missing"] = firms.sample(frac=0.8, random_state=0)
    for name, data in panels.items():
        print(name, "t and normal:", rejections(data, rng).round(1))
