"""Describing a sample by its replicate weights: `svrepdesign`."""

from numbers import Real
from typing import Any

import numpy as np

from pysvydomain.checks import check_flags
from pysvydomain.design.abbreviations import explains_abbreviations
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.design.replicate_columns import check_against_weights, read_replicates
from pysvydomain.design.replicate_scales import TYPES, corrections, multipliers, read_fpctype
from pysvydomain.design.sampling_weights import read_weights
from pysvydomain.design.svydesign import chosen_variables, sample_frame
from pysvydomain.errors import DesignError, check_choice, match_choice, warn
from pysvydomain.variance.replicates import FactorWeights, Replication


@explains_abbreviations
def svrepdesign(
    variables: Spec = None,
    repweights: Spec = None,
    weights: Spec = None,
    data: Any = None,
    degf: int | None = None,
    type: str = "BRR",
    combined_weights: bool = True,
    rho: float | None = None,
    bootstrap_average: float | None = None,
    scale: float | None = None,
    rscales: Any = None,
    fpc: Any = None,
    fpctype: str | None = None,
    mse: bool | None = None,
    *,
    na_weights: str = "fail",
    context: Context = None,
) -> Design:
    """Describe a sample that comes with replicate weights, as R's `svrepdesign` does.

    A variance is `scale` · Σ `rscales`ᵣ (θᵣ − centre)², over the R replicates.

    Parameters
    ----------
    variables
        The columns to keep for analysis. By default all.
    repweights
        A regular expression that is searched for in the column names, a one-sided formula,
        a list of names, or a matrix with a column for each replicate.
    weights
        The full-sample weights.
    data
        A pandas or polars frame, an Arrow table, or a path. It is never changed.
    degf
        The degrees of freedom, for the whole sample and every domain. By default the rank of the
        domain's replicate weights minus one.
    type
        These fix the scale: `"BRR"` (1/R), `"Fay"` (1/(R(1 − ρ)²)), `"ACS"` and
        `"successive-difference"` (4/R), and `"JK2"` (1). These take one: `"bootstrap"` (by
        default 1/(R − 1)), `"JK1"` ((R − 1)/R), `"JKn"` and `"other"` (1).
    combined_weights
        Whether the replicate weights are full weights. Otherwise they are factors on `weights`.
    rho
        Fay's ρ, the factor on the half-sample that is left out.
    bootstrap_average
        For a mean bootstrap, the number of draws that each replicate averages.
    scale, rscales
        The overall multiplier, and one for each replicate. `"JKn"` needs `rscales`.
    fpc, fpctype
        For `"JK1"`, `"JKn"` and `"other"`, each replicate's sampling fraction, or with
        `fpctype="correction"` one minus it.
    mse
        Whether the centre is the full-sample estimate instead of the replicates' mean.
        By default only for `"ACS"`.
    na_weights
        `"fail"` refuses missing weights. `"warn"` takes them as zero.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> import pandas as pd
    >>> from pysvydomain import svrepdesign
    >>> sample = pd.DataFrame({"y": [3, 5, 4, 9], "w": [10, 10, 20, 20]})
    >>> sample[["rw1", "rw2", "rw3", "rw4"]] = [
    ...     [15, 5, 15, 5], [5, 15, 5, 15], [30, 30, 10, 10], [10, 10, 30, 30]]
    >>> svrepdesign(data=sample, repweights="rw[0-9]+", weights="~w", type="Fay", rho=0.5)
    Sample with replicate weights: 4 rows
      weights     w
      repweights  rw1 to rw4, read as full weights
      replicates  Fay, 4 replicates, scale 1, centred at their mean
      df          2
    """
    type = match_choice("type", type, TYPES)
    check_flags(combined_weights=combined_weights)
    check_choice("mse", mse, (None, True, False))
    if data is None and variables is not None and not isinstance(variables, str | list | tuple):
        data, variables = variables, None
    frame = sample_frame(data)
    given = read_weights(weights, None, frame, context, na_weights)
    matrix, names = read_replicates(repweights, frame, context, na_weights)
    if given is None:
        warn("No weights= was given, so every row has the full-sample weight 1.")
    row_weights, source = given or (np.ones(len(frame)), "all 1")
    if isinstance(weights, str) and source in names:
        raise DesignError(
            f"repweights= takes in {source!r}, which is the sampling weight and no replicate. "
            'Narrow it, for example by ending the regular expression in "[1-9][0-9]*$".'
        )
    scale, each = multipliers(
        type, matrix, combined_weights, rho, bootstrap_average, scale, rscales
    )
    replication = Replication(
        FactorWeights(None if combined_weights else row_weights, matrix),
        type,
        scale,
        each * corrections(type, fpc, fpctype, len(names)),
        type == "ACS" if mse is None else mse,
        combined_weights,
        _stated_df(degf, len(names)),
    )
    check_against_weights(matrix, row_weights, combined_weights, frame)
    reading = "full weights" if combined_weights else "factors on the weights"
    facts = [
        ("weights", source),
        ("repweights", f"{names[0]} to {names[-1]}, read as {reading}"),
        ("replicates", replication.describe()),
    ]
    if fpc is not None:
        facts.append(("fpc", f"read as {read_fpctype(fpctype)}s, and included in rscales"))
    return Design(
        chosen_variables(variables, frame),
        row_weights,
        np.ones(len(frame), dtype=bool),
        sampling=None,
        components=(),
        replication=replication,
        facts=tuple(facts),
    )


def _stated_df(degf: Any, replicates: int) -> int | None:
    if degf is None:
        return None
    if isinstance(degf, bool) or not isinstance(degf, Real) or float(degf) < 1 or degf % 1 != 0:
        raise DesignError(f"degf= must be a whole number of 1 or more, not {degf!r}.")
    if float(degf) > replicates:
        warn(f"degf={degf} is more than the {replicates} replicates can support. Check it.")
    return int(float(degf))
