"""R's class pps, which keeps the matrix Δ̌ of its joint probabilities."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pysvydomain.arrays import Floats
from pysvydomain.design.pps import FORMS, TITLES, UnequalSampling, exact_variance
from pysvydomain.design.sampling import Sampling
from pysvydomain.errors import DesignError
from pysvydomain.groups import Groups
from pysvydomain.io.r_objects import RValue
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import Component


def joint_sampling(
    saved: RValue, plain: Sampling, source: str
) -> tuple[Sampling, tuple[Component, ...], str]:
    """The sampling, the parts of its variance, and the method in words."""
    (stored, *later), form = saved["dcheck"].value, saved["variance"].tolist()[0]
    if later or len(plain.stages) > 1:
        raise DesignError(f"{source} holds a PPS design of several stages. Make it again here.")
    first, delta = plain.first, stored["dcheck"]
    # The matrix has the units in the order in which they first appear.
    codes, units = pd.factorize(stored["id"].numbers())
    independent = "ddiMatrix" in delta.classes
    matrix = None if independent else _dense(delta, len(units))
    rest = delta.attribute("x").numbers() if matrix is None else np.diag(matrix)
    first = replace(first, fractions=first.clusters.groups.pick(1 - rest[codes]))
    method = "poisson" if independent else "ppsmat"
    sampling = UnequalSampling(**vars(replace(plain, stages=(first,), method=method)), form=form)
    if matrix is None:
        return sampling, sampling.variances(), TITLES[method]
    part = exact_variance(matrix, form, Clusters(Groups(codes, len(units))))
    return sampling, (part,), f"{TITLES[method]}, {FORMS[form]} form"


def _dense(matrix: RValue, order: int) -> Floats:
    """From one of base R, or a dense or sparse one of the package Matrix."""
    if matrix.value is not None:
        return matrix.matrix().reshape(order, order)
    values = matrix.attribute("x").numbers()
    if matrix.attribute("p").value is None:
        whole = values.reshape((order, order), order="F")
    else:
        parts = values, matrix.attribute("i").tolist(), matrix.attribute("p").tolist()
        whole = sparse.csc_array(parts, shape=(order, order)).toarray()
    if not (side := matrix.attribute("uplo").tolist()):
        return whole
    upper = np.triu(whole if side == ["U"] else whole.T)
    return upper + np.triu(upper, 1).T
