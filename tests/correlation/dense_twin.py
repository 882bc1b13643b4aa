"""Correlated errors the slow, obvious way: one n × n matrix, and numerical derivatives."""

import numpy as np
import pandas as pd
from scipy import linalg

import sm_hetero as smh


def trial(seed=0, subjects=24, visits=4, rho=0.5, keep=0.8):
    """Shuffled rows of an unbalanced panel with gaps, correlated errors and a spread that grows."""
    rng = np.random.default_rng(seed)
    id_, t = np.divmod(np.arange(subjects * visits), visits)
    root = np.linalg.cholesky(linalg.toeplitz(rho ** np.arange(visits)))
    errors = (rng.standard_normal((subjects, visits)) @ root.T).ravel()
    x, w = rng.uniform(1, 4, len(t)), rng.uniform(0.5, 2, len(t))
    data = pd.DataFrame({"id": id_, "t": t, "x": x, "w": w, "arm": id_ % 2, "site": id_ % 6})
    data["y"] = 5 + x + data.arm + errors * x**0.5 * (1 + data.arm)
    return data.sample(frac=keep, random_state=seed)


def correlation_matrix(structure, params, data):
    t, same = data.t.to_numpy(), np.equal.outer(*[data.id.to_numpy()] * 2)
    lags, values = np.abs(np.subtract.outer(t, t)), np.asarray(params)
    if isinstance(structure, smh.AR1):
        within = values[0] ** lags
    elif isinstance(structure, smh.Exchangeable):
        within = np.where(lags == 0, 1, values[0])
    elif isinstance(structure, smh.Toeplitz):
        within = np.r_[1, values][lags]
    else:
        upper = np.zeros((t.max() + 1,) * 2)
        upper[np.triu_indices(len(upper), 1)] = values
        within = (upper + upper.T + np.eye(len(upper)))[np.ix_(t, t)]
    return within * same


def covariance(structure, params, variances, data):
    sd = np.sqrt(np.asarray(variances))
    return correlation_matrix(structure, params, data) * np.outer(sd, sd)


def log_likelihood(v, x, y, restricted):
    precision = np.linalg.inv(v)
    gram = x.T @ precision @ x
    resid = y - x @ np.linalg.solve(gram, x.T @ precision @ y)
    count = len(y) - restricted * x.shape[1]
    logs = np.linalg.slogdet(v)[1] + restricted * np.linalg.slogdet(gram)[1]
    return -(count * np.log(2 * np.pi) + logs + resid @ precision @ resid) / 2


def derivatives(function, theta, step=1e-5):
    moves = step * np.eye(len(theta))
    return np.array([(function(theta + m) - function(theta - m)) / (2 * step) for m in moves])


def kenward_roger(v_of, theta, x, y, observed):
    """Return the adjusted covariance and each coefficient's df, by the formulas of the paper."""
    precision, slopes = np.linalg.inv(v_of(theta)), derivatives(v_of, theta)
    phi = np.linalg.inv(x.T @ precision @ x)
    residual_maker = precision - precision @ x @ phi @ x.T @ precision
    moved = residual_maker @ slopes
    information = np.einsum("aij,bji->ab", moved, moved) / 2
    if observed:

        def gradient(at):
            return derivatives(lambda t: log_likelihood(v_of(t), x, y, True), at, 1e-4)

        information = -derivatives(gradient, theta, 1e-4)
    w, halves = np.linalg.inv(information), slopes @ precision @ x
    p = x.T @ precision @ halves
    q = np.einsum("aij,bik->abjk", halves, precision @ halves)
    inner = np.einsum("ab,abjk->jk", w, q - np.einsum("aij,jk,bkl->abil", p, phi, p))
    gradients = np.einsum("ij,ajk,ki->ia", phi, p, phi)
    df = 2 * phi.diagonal() ** 2 / np.einsum("ia,ab,ib->i", gradients, w, gradients)
    return phi + 2 * phi @ inner @ phi, df


def cr2(v, x, y, clusters):
    """Return the covariance of Pustejovsky and Tipton, with v as the working model."""
    precision = np.linalg.inv(v)
    bread = np.linalg.inv(x.T @ precision @ x)
    resid, spread = y - x @ bread @ x.T @ precision @ y, v - x @ bread @ x.T
    scores = []
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        block = np.ix_(rows, rows)
        root = linalg.cholesky(v[block])
        values, vectors = np.linalg.eigh(root @ spread[block] @ root.T)
        inverse_root = vectors / np.sqrt(np.where(values > 1e-9, values, np.inf)) @ vectors.T
        scores.append(x[rows].T @ precision[block] @ root.T @ inverse_root @ root @ resid[rows])
    return bread @ np.transpose(scores) @ scores @ bread
