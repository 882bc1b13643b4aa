"""The data that ship with the package."""

from __future__ import annotations

from importlib import resources as _resources

import pandas as _pd

__all__ = ["education"]


def education() -> _pd.DataFrame:
    """
    Public spending on education in the 50 US states, 1975.

    Returns
    -------
    DataFrame
        A row for each state: ``State`` (its two-letter code), ``Y`` (spending per head),
        ``X1`` (income per head), ``X2`` (residents under 18, per thousand), ``X3`` (urban
        residents, per thousand) and ``Region`` (1 Northeast, 2 North Central, 3 South, 4 West).

    References
    ----------
    Chatterjee, S. and Hadi, A. S., *Regression Analysis by Example*, 4th edition, Table 7.3.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.datasets.education().head(2)
      State    Y    X1   X2   X3  Region
    0    ME  235  3944  325  508       1
    1    NH  231  4578  323  564       1
    """
    with _resources.files(__name__).joinpath("education_1975.csv").open("rb") as file:
        return _pd.read_csv(file)
