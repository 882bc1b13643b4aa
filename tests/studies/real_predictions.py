"""
Predictions from 200 rows of a real population, judged on the population itself.

    python -m tests.studies.real_predictions [SAMPLES]
"""

import sys
import warnings

import numpy as np
import statsmodels.api as sm

import sm_hetero as smh
from tests.support import book

NOBS, JUDGED = 200, 2000
WAGE = "education + experience + I(experience**2)"
VISITS = "lncoins + idp + physlm + disea"
POPULATIONS = {
    "wages": lambda: book("r_cps1988"),
    "diamonds": lambda: book("r_diamonds"),
    "visits": lambda: sm.datasets.randhie.load_pandas().data,
    "affairs": lambda: sm.datasets.fair.load_pandas().data,
}
BY_SCHOOLING = {"variance": smh.LogLinear("education + experience")}
# The population, a name for the fit, the response, its transform, the terms and the variance.
CASES = [
    ("wages", "OLS", "wage", "", WAGE, None),
    ("wages", "log-linear", "wage", "", WAGE, BY_SCHOOLING),
    ("diamonds", "power", "price", "", "carat", {"variance": smh.Power("carat")}),
    ("visits", "log-linear", "mdvis", "", VISITS, {"variance": smh.LogLinear()}),
    ("affairs", "log-linear", "affairs", "", "rate_marriage + age", {"variance": smh.LogLinear()}),
    ("wages", "log, log-linear", "wage", "np.log", WAGE, BY_SCHOOLING),
    ("diamonds", "log, 7 groups", "price", "np.log", "np.log(carat) + color", {"groups": "color"}),
    ("visits", "root, OLS", "mdvis", "np.sqrt", VISITS, None),
]


def judge(res, new, observed, transform):
    """Return the tails missed at 80% and at 95%, whether skew was noted, and two mean ratios."""
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for errors, alphas in (("normal", [0.05]), ("empirical", [0.05, 0.2])):
            prediction = res.get_prediction(new, errors=errors, back_transform=bool(transform))
            for alpha in alphas:
                lower, upper = prediction.conf_int(obs=True, alpha=alpha).T
                found += [(observed < lower).mean(), (observed > upper).mean()]
    inverse = {"": np.asarray, "np.log": np.exp, "np.sqrt": np.square}[transform]
    means = inverse(res.predict(new)).mean(), prediction.predicted_mean.mean()
    noted = any("skewed" in str(warning.message) for warning in caught)
    return [*found, noted, *(mean / observed.mean() for mean in means)]


def study(population, name, response, transform, terms, variance, samples):
    rows, rng, found = POPULATIONS[population](), np.random.default_rng(0), []
    formula = f"{transform}({response}) ~ {terms}" if transform else f"{response} ~ {terms}"
    for _ in range(samples):
        data, new = (rows.sample(n, replace=True, random_state=rng) for n in (NOBS, JUDGED))
        try:
            model = smh.fgls(formula, data, **variance) if variance else smh.ols(formula, data)
            res = model.fit("loo", cov_type="HC-FGLS") if variance else model.fit()
            found.append(judge(res, new, new[response].to_numpy(), transform))
        except smh.HeteroError:  # as when a sample has too few rows of a group
            continue
    *tails, noted, plain, smeared = 100 * np.mean(found, axis=0)
    pairs = [f"{below:.1f}, {above:.1f}" for below, above in np.reshape(tails, (3, 2))]
    means = f"{plain:.0f}, {smeared:.0f}" if transform else ""
    cells = [f"{population}, {name}", pairs[0], f"{noted:.0f}", *pairs[1:], means]
    print(f"| {' | '.join(cells)} |", flush=True)
    if len(found) < samples:
        print(f"{samples - len(found)} samples were refused.", file=sys.stderr)


if __name__ == "__main__":
    warnings.simplefilter("ignore", smh.HeteroWarning)
    print("| population and fit | normal, 95% | note | empirical, 95% | empirical, 80% | mean |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in CASES:
        study(*case, samples=int(sys.argv[1]) if sys.argv[1:] else 400)
