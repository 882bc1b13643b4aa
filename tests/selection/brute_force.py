"""Slow, obvious twins of the two searches: one statsmodels fit for every model."""

from itertools import combinations

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from hypothesis import settings
from hypothesis import strategies as st
from scipy import stats

TERMS = ["a", "b", "c", "f", "h", "a:b", "a:f", "f:h"]
seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)


class Problem:
    def __init__(self, seed, terms, intercept):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(48, 3)), columns=list("abc"))
        data = data.assign(f=list("pqr") * 16, h=list("uv") * 24, w=rng.uniform(0.3, 3, 48))
        data["c"] += data.a + data.b
        signal = [
            data.a,
            data.b,
            data.f == "q",
            data.h == "u",
            data.a * data.b,
            data.a * (data.f == "p"),
        ]
        effects = rng.normal(size=6) * (rng.random(6) < 0.7)
        data["y"] = effects @ np.array(signal, dtype=float) + rng.normal(size=48) / np.sqrt(data.w)
        self.data, self.terms, self.start, self._fits = data, terms, "1" if intercept else "0", {}
        self.formula = f"y ~ {' + '.join([self.start, *terms])}"

    def __repr__(self):
        return self.formula

    def fit(self, terms):
        formula = f"y ~ {' + '.join([self.start, *sorted(terms)])}"
        if formula not in self._fits:
            self._fits[formula] = smf.wls(formula, self.data, weights=self.data.w).fit()
        return self._fits[formula]

    def allowed(self, terms):
        parts = {part for term in terms for part in term.split(":")}
        return all(part in terms for part in parts if part in self.terms)

    def score(self, terms, criterion):
        res = self.fit(terms)
        if criterion == "press":
            hat = np.diag(res.model.wexog @ np.linalg.pinv(res.model.wexog))
            return np.sum((res.wresid / (1 - hat)) ** 2)
        if criterion == "cp":
            return res.ssr / self.fit(self.terms).scale + 2 * res.model.rank - res.nobs
        return res.scale if criterion == "rsquared_adj" else getattr(res, criterion)

    def t_ratio(self, terms, term, cov_type):
        """The t with the p-value of the Wald test of what ``term`` adds to the other terms."""
        large, small = self.fit(terms), self.fit(set(terms) - {term})
        extra = (
            large.model.wexog.T - large.model.wexog.T @ small.model.wexog @ small.model.pinv_wexog
        )
        count = large.model.rank - small.model.rank
        contrasts = np.linalg.svd(extra @ large.model.wexog)[2][:count]
        tested = large if cov_type == "nonrobust" else large.get_robustcov_results(cov_type)
        return stats.t.isf(tested.f_test(contrasts).pvalue / 2, large.df_resid)

    def subsets(self, keep):
        every = (c for size in range(len(self.terms) + 1) for c in combinations(self.terms, size))
        return [terms for terms in every if self.allowed(terms) and set(keep) <= set(terms)]

    def stepwise(self, direction, criterion, keep, cov_type):
        model, moves = set(self.terms if direction == "backward" else keep), []

        def options(adding):
            if direction == ("backward" if adding else "forward"):
                return []
            free = [t for t in self.terms if (t not in model) == adding and t not in keep]
            return [t for t in free if self.allowed(model ^ {t})]

        while True:
            before = len(moves)
            if criterion == "t":
                for sign in (1, -1):
                    t = {c: self.t_ratio(model | {c}, c, cov_type) for c in options(sign > 0)}
                    term = max(t, key=lambda c: sign * t[c], default=None)
                    if term and sign * (t[term] - 2) > 0:
                        model ^= {term}
                        moves.append((term, t[term]))
            else:
                scores = {
                    t: self.score(model ^ {t}, criterion) for t in options(True) + options(False)
                }
                term = min(scores, key=scores.get, default=None)
                if term and scores[term] < self.score(model, criterion):
                    model ^= {term}
                    moves.append((term, scores[term]))
            if len(moves) == before:
                return model, moves


@st.composite
def problems(draw):
    """Any terms, with or without their margins; without an intercept, one term is kept."""
    terms = draw(st.lists(st.sampled_from(TERMS), min_size=3, max_size=7, unique=True))
    intercept = draw(st.integers(0, 3)) > 0
    if not intercept and "c" not in terms:
        terms.append("c")
    keep = ["c"] if "c" in terms and (not intercept or draw(st.booleans())) else []
    return Problem(draw(st.integers(0, 10**6)), terms, intercept), keep
