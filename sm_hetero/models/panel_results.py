"""What results tell of their absorbed effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.errors import HeteroError, warn
from sm_hetero.inference.totals import within_rsquared
from sm_hetero.models.base_results import BaseResults


@checked
class PanelResults(BaseResults):
    """Adds the absorbed effects."""

    @property
    def rsquared_within(self) -> float:
        """R² of the weighted problem once the absorbed effects are out; NaN if there are none."""
        return within_rsquared(self._solved)

    def absorbed_effects(self) -> pd.Series:
        """
        Return the effect of each absorbed level.

        A row's fitted mean is its regressors times ``params``, plus the effects of its levels. The
        factor with the most levels holds the intercept, and each other factor's first level is 0.

        Returns
        -------
        Series
            Indexed by the levels. With several factors, by the factor's name and then its levels.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1", smh.datasets.education(), absorb="Region").fit()
        >>> res.absorbed_effects().index.tolist()
        [1, 2, 3, 4]
        """
        absorbed, solution = self._solved.sample.absorbed, self._solved.solution
        if solution.effects is None:
            raise HeteroError("This model absorbs no effects. Name their factors with absorb=.")
        counts = absorbed.levels.counts
        if solution.effects_rank <= sum(counts) - len(counts) or solution.null.size:
            warn(
                "Some absorbed effects may be confounded with one another or with a regressor, as "
                "when one factor is nested in another. These are one of many sets that fit alike."
            )
        first, *later = np.split(solution.effects, np.cumsum(counts)[:-1])
        values = [first + sum(part[0] for part in later), *(part - part[0] for part in later)]
        if not later:
            return pd.Series(values[0], absorbed.factors[0].labels, name="effect")
        parts = {
            name: pd.Series(part, factor.labels.to_flat_index().astype(object), name="effect")
            for name, part, factor in zip(absorbed.names, values, absorbed.factors, strict=True)
        }
        return pd.concat(parts, names=["factor", "level"])
