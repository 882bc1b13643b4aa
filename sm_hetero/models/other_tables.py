"""What the regression tables of maketables and Stargazer read from results."""

from __future__ import annotations

from types import FrameType
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

_ATTRIBUTES = {
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "ll": "llf",
    **{name: name for name in ("aic", "bic", "df_model", "df_resid", "fvalue", "f_pvalue")},
}


def is_hidden(name: str, reader: FrameType, results: Any) -> bool:
    """Tell whether an attribute would mislead the function of a table that is asking for it."""
    module, function = reader.f_globals.get("__name__"), reader.f_code.co_name
    if name == "bse":  # maketables takes whatever has one for statsmodels', and skips the plug-in
        return (module, function) == ("maketables.extractors", "<genexpr>")
    # Stargazer prints a NaN with three stars, and leaves a blank for what is absent.
    return module == "stargazer.starlib" and results._whole_test[0] is None


class MaketablesPlugIn:
    """The attributes by which maketables reads results."""

    _results: Any

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        res = self._results
        columns = [res.params, res.bse, res.tvalues, res.pvalues, *map(res.conf_int, (0.05, 0.1))]
        names = ["b", "se", "t", "p", "ci95l", "ci95u", "ci90l", "ci90u"]
        return pd.DataFrame(np.column_stack(columns), list(res.model.data.param_names), names)

    @property
    def __maketables_depvar__(self) -> str:
        return self._results.model.endog_names

    @property
    def __maketables_fixef_string__(self) -> str | None:
        absorbed = self._results._solved.sample.absorbed
        return "+".join(absorbed.names) if absorbed else None

    @property
    def __maketables_var_labels__(self) -> dict[str, str] | None:
        return self._results._solved.sample.table.frame.attrs.get("variable_labels")

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [
            "N",
            "r2",
            *(key for key, text in _own_rows(self._results).items() if text is not None),
        ]

    __maketables_stat_labels__ = property(
        lambda self: {"variance": "Variance model", "correlation": "Correlation"}
    )

    def __maketables_stat__(self, key: str) -> Any:
        if key in _ATTRIBUTES:
            return getattr(self, _ATTRIBUTES[key])
        return (_own_rows(self._results) | {"N": int(self._results.nobs)}).get(key)


def _own_rows(res: RegressionResults) -> dict[str, Any]:
    fit, errors = res._solved, res.cov_type
    if groups := res.cov_kwds.get("columns", {}).get("groups"):
        errors += f" by {groups if isinstance(groups, str) else '+'.join(groups)}"
    known = None if fit.whitener.is_identity else "known weights"
    return {
        "r2_within": res.rsquared_within if fit.sample.absorbed else None,
        "se_type": errors,
        "variance": repr(fit.variance.function) if fit.variance else known,
        "correlation": repr(fit.sample.subjects.correlation) if fit.sample.subjects else None,
    }
