"""The two links, each as the distribution whose CDF turns a linear predictor into a probability."""

from __future__ import annotations

from scipy import stats
from statsmodels.genmod.families import links

DISTRIBUTIONS = {"logit": stats.logistic, "probit": stats.norm}
GLM_LINKS = {"logit": links.Logit, "probit": links.Probit}
