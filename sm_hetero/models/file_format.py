"""
The layout of saved results: nested tuples, dicts and numpy arrays, with a tag for each record.

A file names no internal class, only the tags below, so the code may move while old files still
open. The fields of a record are part of the format: to change one, raise ``VERSION`` and add a
step to ``upgrade``. ``tests/models/saved`` keeps a file of every version.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design import storage
from sm_hetero.design.covariates import Covariates
from sm_hetero.design.expression import Expression
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.mask import Dropped
from sm_hetero.design.recipe import Factor, Recipe
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit, Settings, VarianceFit
from sm_hetero.inference.bell_mccaffrey import BellMcCaffrey
from sm_hetero.inference.covariance import Covariance, Wald
from sm_hetero.inference.kenward_roger import KenwardRoger
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import Solution
from sm_hetero.models.base_results import Remains
from sm_hetero.models.results import RuleWithoutData
from sm_hetero.variance.base import VarianceFunction
from sm_hetero.variance.bernoulli import Bernoulli
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.regressions import LinearSD, LinearVariance, LogLinear, Power

VERSION = 1

RECORDS: dict[str, tuple[type, str]] = {
    "bell-mccaffrey": (BellMcCaffrey, "x weights root hat"),
    "bernoulli": (Bernoulli, "out_of_range bound"),
    "covariance": (Covariance, "name root inner description use_t df rule blind warning"),
    "covariates": (Covariates, "values names recipe own"),
    "dropped": (Dropped, "reason count examples"),
    "expression": (Expression, "code scope transforms"),
    "factor": (Factor, "expression width levels contrast"),
    "fit": (Fit, "sample weights solution variance"),
    "grouping": (Grouping, "codes labels sources"),
    "groups": (Groups, "by estimate"),
    "kenward-roger": (KenwardRoger, "moments theta_cov function z_root"),
    "linear-sd": (LinearSD, "z floor"),
    "linear-variance": (LinearVariance, "z floor"),
    "log-linear": (LogLinear, "z"),
    "power": (Power, "x exponent"),
    "recipe": (Recipe, "terms factors"),
    "remains": (Remains, "totals coefficient_df overall"),
    "rule-without-data": (RuleWithoutData, ""),
    "sample": (
        Sample,
        "y x table response names terms has_constant constant labelled formula recipe "
        "response_source weights weights_source covariates dropped",
    ),
    "settings": (Settings, "method maxiter tol"),
    "solution": (Solution, "params root r null ssr log_det condition resid"),
    "table": (Table, "frame rows matrices fitted indexed"),
    "totals": (
        Totals,
        "nobs rank has_constant variance_params ssr centered_tss uncentered_tss ssr_unweighted "
        "tss_unweighted log_weights log_det skew kurtosis durbin_watson",
    ),
    "variance-fit": (
        VarianceFit,
        "function settings params labels count cov df sizes mean_params first_mse converged "
        "iterations notes",
    ),
    "wald": (Wald, "chi2 rank df factor"),
}
_TAGS = {kind: tag for tag, (kind, _) in RECORDS.items()}
_PLAIN = (str, bytes, int, float, slice, np.ndarray, np.generic, type(None))


@dataclass(frozen=True, repr=False)
class AbsentFunction(VarianceFunction):
    """Stands for a user's variance function whose class could not be found on loading."""

    description: str

    def fit(self, z: Array, resid: Array) -> Array:
        """Refuse."""
        raise HeteroError(f"Define the class of {self!r}, and load the results again.")

    def variance(self, params: Array, z: Array) -> Array:
        """Refuse."""
        return self.fit(z, params)

    def __repr__(self) -> str:
        return self.description


class Packer:
    """Turns our objects into plain values. An object that is met twice is stored once."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any, name: str = "") -> Any:
        """Pack a value; ``name`` is what the user calls it, for when it cannot be stored."""
        if isinstance(value, _PLAIN):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._pack(value, name)
        return self._seen[id(value)][1]

    def _pack(self, value: Any, name: str) -> tuple[str, Any]:
        if tag := _TAGS.get(type(value)):
            return tag, {field: self(getattr(value, field)) for field in RECORDS[tag][1].split()}
        if type(value) in (tuple, list):
            return type(value).__name__, [self(item, name) for item in value]
        if type(value) is dict:
            return "dict", [(key, self(item, str(key))) for key, item in value.items()]
        if isinstance(value, pd.DataFrame):
            return "frame", storage.pack_frame(value)
        if isinstance(value, pd.Series):
            return "series", (value.name, storage.pack_frame(value.to_frame(0)))
        if isinstance(value, pd.Index):
            return "index", storage.pack_index(value)
        if isinstance(value, VarianceFunction):
            kind = type(value).__name__
            state = self(dict(vars(value)))
            return "user-function", (
                repr(value),
                kind,
                storage.pack_object(type(value), kind),
                state,
            )
        return "object", (name, storage.pack_object(value, name or type(value).__name__))


class Unpacker:
    """Turns what :class:`Packer` made back into our objects."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}

    def __call__(self, stored: Any) -> Any:
        """Unpack a value."""
        if isinstance(stored, _PLAIN):
            return stored
        if id(stored) not in self._seen:
            self._seen[id(stored)] = self._unpack(*stored)
        return self._seen[id(stored)]

    def _unpack(self, tag: str, body: Any) -> Any:
        match tag:
            case "tuple":
                return tuple(map(self, body))
            case "list":
                return list(map(self, body))
            case "dict":
                return {key: self(item) for key, item in body}
            case "frame":
                return storage.unpack_frame(body)
            case "series":
                return storage.unpack_frame(body[1])[0].rename(body[0])
            case "index":
                return storage.unpack_index(body)
            case "object":
                return storage.unpack_object(body[1], body[0])
            case "user-function":
                return self._user_function(*body)
        return RECORDS[tag][0](**{field: self(item) for field, item in body.items()})

    def _user_function(self, description: str, name: str, kind: Any, state: Any) -> Any:
        found = storage.unpack_object(kind, name)
        if not isinstance(found, type):
            return AbsentFunction(description)
        function: Any = object.__new__(found)
        vars(function).update(self(state))
        return function


def upgrade(version: int, stored: Any) -> Any:
    """Bring what an earlier release stored up to the present layout."""
    if version > VERSION:
        raise HeteroError(
            f"These results were saved in format {version} by a later sm_hetero; this one reads "
            f"up to format {VERSION}. Upgrade sm_hetero."
        )
    return stored
