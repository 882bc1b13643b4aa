"""Reads the user's ``cov_type`` and ``cov_kwds``, and carries them over to a refit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sm_hetero.arguments import checked_keywords
from sm_hetero.design.carrier import Carrier
from sm_hetero.design.formula import variables_in
from sm_hetero.design.grouping import Grouping, cluster_ways, group_parts
from sm_hetero.design.table import Table
from sm_hetero.design.time import Times
from sm_hetero.errors import DataError, HeteroError, check_option, listing, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import COV_TYPES, KeywordKinds, covariance_of, standard_name
from sm_hetero.inference.covariance import Covariance
from sm_hetero.linalg.qr import Array
from sm_hetero.partitions.row_source import Partitions

_BY_ROW = ("groups", "time")
# Results add these to their cov_kwds, which may be handed to another fit as they are.
_RECORDED = ("description", "use_t", "adjust_df", "columns")
# statsmodels lets each type for dependent rows be given the keywords of the others.
_SHARED = {
    keyword
    for kind in COV_TYPES.values()
    if not kind.independent_rows
    for keyword in kind.needs + kind.takes
}


def resolve(
    fit: Fit, cov_type: str, use_t: bool | None, given: Mapping[str, Any]
) -> tuple[Covariance, dict[str, Any]]:
    """Return the covariance, and the keywords as the results record them."""
    name = standard_name(cov_type)
    check_option("cov_type", name, COV_TYPES)
    if not isinstance(given, Mapping):
        raise HeteroError(f"cov_kwds must be a dict, such as {{'groups': 'firm'}}; got {given!r}.")
    _check_keywords(name, given)
    if isinstance(fit.rows, Partitions):  # whose clusters are found by a pass, from their names
        keywords = keywords_for(name, given)
        covariance = fit.rows.covariance(fit, name, keywords)
    else:
        fit.rows.require()
        keywords = read_keywords(name, given, fit.sample.table)
        covariance = covariance_of(fit, name, **keywords_for(name, keywords))
    if covariance.warning:
        warn(covariance.warning)
    use_t = given.get("use_t") if use_t is None else use_t
    return covariance if use_t is None else replace(covariance, use_t=bool(use_t)), keywords


def read_keywords(name: str, given: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """Turn ``groups`` and ``time`` into a code a row, and note the columns that they came from."""
    keywords = keywords_for(name, given)
    for key in [key for key in _BY_ROW if key in keywords]:
        names = _column_names(keywords[key], table) or given.get("columns", {}).get(key)
        keywords.setdefault("columns", {})[key] = names
    if "groups" in keywords:
        keywords["groups"] = _read_clusters(keywords["groups"], table)
    if "time" in keywords:
        keywords["time"] = _read_periods(keywords["time"], table)
    return keywords


def keywords_for(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the flags and numbers among the keywords, and pick out those that a type uses."""
    kind, given = COV_TYPES[name], checked_keywords(KeywordKinds, given)
    given = {"scale": 1.0, **given}
    spelled = {"kernel" if key == "weights_func" else key: value for key, value in given.items()}
    return {
        key: value
        for key, value in spelled.items()
        if key in kind.needs + kind.takes and not (key in _BY_ROW and value is None)
    }


def _check_keywords(name: str, given: Mapping[str, Any]) -> None:
    kind = COV_TYPES[name]
    unused = set(given) - {*kind.needs, *kind.takes, *_RECORDED}
    tolerated = set() if kind.independent_rows else {*_SHARED, "weights_func"}
    if unknown := sorted(unused - tolerated):
        raise HeteroError(f"cov_type={name!r} does not take the keyword {listing(unknown)}.")
    for key in (*_BY_ROW, "maxlags"):
        if key in unused and given[key] is not None:
            warn(
                f"cov_type={name!r} makes no use of {key!r}. For correlation over time within "
                "groups, use 'hac-panel'; to cluster two ways, give groups two columns."
            )


def _column_names(spec: Any, table: Table) -> str | list[str] | None:
    """Return the names by which a keyword can be read from other data, if it has any."""
    parts = group_parts(spec, table)
    outside = [n for n in variables_in(p for p in parts if isinstance(p, str)) if n not in table]
    if any(name in table.adopt(outside) for name in outside):  # arrays, though they have names
        return None
    if isinstance(spec, str):
        return spec
    names = [part if isinstance(part, str) else table.name_of(part) for part in parts]
    if not all(isinstance(name, str) for name in names):
        return None
    return names[0] if len(names) == 1 else names


def _read_clusters(spec: Any, table: Table) -> Array:
    ways = [Grouping.read(way, table) for way in cluster_ways(spec, table)]
    if len(ways) > 2 or min(map(len, ways)) < 2:
        raise HeteroError("Clustering needs one or two columns, each with at least 2 clusters.")
    return np.column_stack([way.codes for way in ways]).astype(np.int64).squeeze()


def _read_periods(spec: Any, table: Table) -> Array:
    """Number the periods that occur 0, 1, 2, ... in time order, and give each row its own."""
    times = Times.read(spec, table)
    if len(times) < 2:
        raise DataError(f"time needs two periods or more, but {times.name} has one.")
    return times.codes


def carried_over(
    name: str, recorded: Mapping[str, Any], carrier: Carrier, table: Table
) -> dict[str, Any]:
    """Return a fit's keywords for another fit, whose rows are those of ``table``."""
    keywords = keywords_for(name, recorded)
    for key in (key for key in _BY_ROW if key in keywords):
        columns = recorded.get("columns", {}).get(key)
        if columns is None or carrier.has_only_old_rows(table):
            keywords[key] = keywords[key][carrier.rows(table, "cov_kwds=")]
        else:
            keywords[key] = columns
    return keywords | {"columns": recorded.get("columns", {})}
