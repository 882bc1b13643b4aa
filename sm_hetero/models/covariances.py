"""From ``cov_type`` and its keywords to a covariance: ours, or statsmodels' for dependent rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.grouping import Grouping, group_parts
from sm_hetero.design.mask import read_complete
from sm_hetero.errors import HeteroError, check_count, check_option, listing, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import COV_TYPES, covariance_of, plain_covariance, standard_name
from sm_hetero.inference.covariance import Covariance
from sm_hetero.linalg.rows import whiten
from sm_hetero.models.statsmodels_compat import plain_results

# What each of statsmodels' types cannot do without, and all that any of them takes.
_REQUIRED = {
    "cluster": ["groups"],
    "cluster-crv3": ["groups"],
    "cluster-jk": ["groups"],
    "HAC": ["maxlags"],
    "hac-panel": ["maxlags"],
    "hac-groupsum": ["maxlags", "time"],
}
_KEYWORDS = {"groups", "time", "maxlags", "kernel", "weights_func", "use_correction"}
_KEYWORDS |= {"df_correction"}
_OTHER_NAMES = {name.lower(): name for name in _REQUIRED}
_OTHER_NAMES |= {"nw-panel": "hac-panel", "nw-groupsum": "hac-groupsum"}
_OTHER_NAMES |= {"fixed scale": "fixed scale", "fixed_scale": "fixed scale"}


def resolve(
    fit: Fit, cov_type: str, use_t: bool | None, keywords: dict[str, Any]
) -> tuple[Covariance, dict[str, Any]]:
    """Return the covariance, and the keywords as the results record them."""
    name = _OTHER_NAMES.get(str(cov_type).lower()) or standard_name(cov_type)
    check_option("cov_type", name, [*COV_TYPES, *_REQUIRED, "fixed scale"])
    keywords = dict(keywords)
    asked = keywords.pop("use_t", None)
    use_t = asked if use_t is None else use_t
    allowed = _KEYWORDS if name in _REQUIRED else {"scale"} if name == "fixed scale" else set()
    if unknown := sorted(set(keywords) - allowed):
        raise HeteroError(f"cov_type={name!r} does not take the keyword {listing(unknown)}.")
    if name in _REQUIRED:
        covariance, keywords = _from_statsmodels(fit, name, keywords)
    elif name == "fixed scale":
        scale = keywords.setdefault("scale", 1.0)
        description = f"Standard errors take the scale as fixed at {scale:g}."
        covariance = replace(
            plain_covariance(fit, scale, name), description=description, use_t=False
        )
    else:
        covariance = covariance_of(fit, name)
    if covariance.warning:
        warn(covariance.warning)
    if use_t is not None:
        covariance = replace(covariance, use_t=bool(use_t))
    return covariance, keywords


def _from_statsmodels(
    fit: Fit, name: str, keywords: dict[str, Any]
) -> tuple[Covariance, dict[str, Any]]:
    """Let statsmodels compute the covariance, on the orthonormal basis and the kept rows."""
    if absent := [keyword for keyword in _REQUIRED[name] if keywords.get(keyword) is None]:
        raise HeteroError(f"cov_type={name!r} needs cov_kwds={{{absent[0]!r}: ...}}.")
    check_count("maxlags", keywords.get("maxlags", 0), least=0)
    table, rank = fit.sample.table, fit.solution.rank
    if keywords.get("groups") is not None:
        ways = [Grouping.read(part, table) for part in group_parts(keywords["groups"], table)]
        if len(ways) > 2 or min(map(len, ways)) < 2:
            raise HeteroError("Clustering needs one or two columns, each with two groups or more.")
        keywords["groups"] = np.column_stack([way.codes for way in ways]).squeeze()
    if keywords.get("time") is not None:
        time = read_complete(keywords["time"], table, "time")[1].data
        whole = time.dtype.kind in "iu"
        keywords["time"] = time.to_numpy() if whole else pd.factorize(time, sort=True)[0]
    # Padded to the model's width, which statsmodels' small-sample factors count.
    basis = np.zeros(fit.sample.x.shape)
    basis[:, :rank] = fit.basis()
    plain = plain_results(whiten(fit.sample.y, fit.weights), basis)
    try:
        robust = plain.get_robustcov_results(name, **keywords)
    except (ValueError, KeyError) as error:
        raise HeteroError(f"statsmodels cannot compute cov_type={name!r}: {error}") from error
    df = getattr(robust, "df_resid_inference", fit.df_resid)
    inner, description = robust.cov_params()[:rank, :rank], robust.cov_kwds["description"]
    covariance = Covariance(name, fit.solution.root, inner, f"{description}.", False, df)
    if negative := np.array(fit.sample.names)[covariance.matrix.diagonal() < 0].tolist():
        warning = (
            f"cov_type={name!r} gives a negative variance for {listing(negative)}, so the standard "
            "error is NaN. Cluster one way, or use the Bartlett kernel."
        )
        covariance = replace(covariance, warning=warning)
    return covariance, keywords
