"""Describing a subsample of a sample: `twophase`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec, first_rows, read_factors, read_variables
from pysvydomain.design.design import Design
from pysvydomain.design.phase import PhaseArguments, count_in_first_phase, read_phase
from pysvydomain.design.phase_pps import read_pps_phase, second_phase_pps
from pysvydomain.design.phase_variance import approximate_variance, full_variance
from pysvydomain.design.sampling import Sampling
from pysvydomain.design.svydesign import sample_frame
from pysvydomain.errors import DesignError, check_choice, counted, match_choice
from pysvydomain.formula import Factor, as_numbers
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoPhaseSampling(Sampling):
    """The stages of phase 2, with the rows and weights of the phase 1 that they drew from."""

    first_frame: pd.DataFrame
    first_weights: Floats
    chosen: Bools


def twophase(
    id: Any,
    strata: Any = None,
    probs: Any = None,
    weights: Any = None,
    fpc: Any = None,
    subset: Spec = None,
    data: Any = None,
    method: str = "full",
    pps: Any = None,
    *,
    lonely_psu: str = "fail",
    context: Context = None,
) -> Design:
    """Describe a sample and a subsample drawn from it, as R's `twophase` does.

    `id`, `strata`, `probs`, `weights` and `fpc` each take a list of two, one for each phase, of
    what `svydesign` takes or of `None`. The design's rows are those of the second phase.

    Parameters
    ----------
    id
        The sampling units of each phase. `"~1"` means rows.
    strata
        The strata of each phase.
    probs, weights
        The probabilities of each phase, or their inverses, with a term for each stage. Those of
        phase 2 are conditional on phase 1. By default they follow from `fpc`.
    fpc
        Population counts or sampling fractions. Those of phase 2 are by default counted in `data`.
        A first phase with neither `fpc` nor probabilities is drawn from an infinite population.
    subset
        Which rows are in phase 2: a formula or a column that is true or false, or 1 or 0.
    data
        All rows of phase 1. What is measured in phase 2 may be missing in the others.
    method
        `"full"` is the unbiased variance estimator. `"approx"`, also called `"simple"`, is R's
        older one, for a stratified random subsample.
    pps
        `[None, poisson_sampling(p)]` or `[None, ppsmat(jointprob)]`, with a probability or a row
        for each row of phase 2, if that phase was no stratified random sample.
    lonely_psu
        What a stratum with one unit adds to a variance: `"fail"` raises an error, `"remove"` and
        `"certainty"` add nothing, and `"adjust"` is conservative.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import datasets, twophase
    >>> twophase(id=["~1", "~1"], strata=[None, "~stype"], fpc=["~fpc", None],
    ...          subset="~I(snum %% 2 == 0)", data=datasets.load("apisrs"))
    Two-phase sample: 94 rows, 3 strata
      phase 1   200 rows; fpc fpc, read as population counts
      phase 2   94 rows; strata stype; fpc counted in phase 1
      variance  method "full"
      df        91
    """
    method = match_choice("method", method, ("full", "approx", "simple"))
    check_choice("lonely_psu", lonely_psu, ("fail", "remove", "certainty", "adjust"))
    whole = sample_frame(data)
    chosen = _second_phase_rows(subset, whole, context)
    frame = whole.loc[chosen]
    one, two = _by_phase(id=id, strata=strata, probs=probs, weights=weights, fpc=fpc)
    first = read_phase(one, whole, context)
    unequal = second_phase_pps(pps, method)
    if unequal is None:
        counts = count_in_first_phase(two, whole, chosen, context)
        second = read_phase(two.of_rows(chosen), frame, context, counts)
    else:
        counts, second = None, read_pps_phase(two.of_rows(chosen), unequal, frame, context)
    if not second.probabilities or (counts is None and method != "full"):
        raise DesignError(
            "The units or strata of phase 2 are missing for some rows of phase 1, so they can't be "
            'counted. Fill them in, or give phase 2 its probs= or fpc= and use method="full".'
        )
    if method == "full":
        components = full_variance(first, second, whole, chosen, lonely_psu)
    else:
        layers = _outer_strata(two.strata, whole, context)
        components = approximate_variance(first, second, layers, chosen, lonely_psu)
    sampling = TwoPhaseSampling(
        second.stages,
        lonely_psu,
        method="twophase",
        first_frame=whole,
        first_weights=first.weights,
        chosen=chosen,
    )
    rule = "" if lonely_psu == "fail" else f', lonely strata by rule "{lonely_psu}"'
    independent = method == "full" and first.probabilities and first.stages[0].fractions is None
    drawn = "; no fpc, so taken as drawn independently" if independent else ""
    facts = (
        ("phase 1", f"{counted(len(whole), 'row')}; {first.text}{drawn}"),
        ("phase 2", f"{counted(len(frame), 'row')}; {second.text}"),
        ("variance", f'method "{method}"{rule}'),
    )
    row_weights = first.weights[chosen] * second.weights
    return Design(frame, row_weights, np.ones(len(frame), bool), sampling, components, facts=facts)


def _by_phase(**arguments: Any) -> list[PhaseArguments]:
    pairs = {}
    for name, pair in arguments.items():
        if pair is not None and not (isinstance(pair, list | tuple) and len(pair) == 2):
            raise DesignError(
                f'{name}= must be a list of two, one for each phase, such as ["~a", "~b"] or '
                '[None, "~b"].'
            )
        pairs[name] = pair or (None, None)
    return [PhaseArguments(**{name: pair[k] for name, pair in pairs.items()}) for k in (0, 1)]


def _second_phase_rows(subset: Spec, data: pd.DataFrame, context: Context) -> Bools:
    found = {} if subset is None else read_variables(subset, data, context, "subset")
    if len(found) != 1:
        raise DesignError(
            'subset= must be one variable that says which rows are in phase 2, such as "~in2" or '
            '"~I(visit == 2)".'
        )
    ((name, values),) = found.items()
    flags = (
        values.codes if isinstance(values, Factor) and values.logical else as_numbers(values, name)
    )
    if (unclear := (flags != 0) & (flags != 1)).any():
        raise DesignError(
            f"subset: {name!r} is missing, or neither true nor false, in "
            f"{first_rows(unclear, data)}. Say of every row whether it is in phase 2."
        )
    if not flags.any():
        raise DesignError(f"subset: {name!r} is false in every row, so phase 2 is empty.")
    return flags == 1


def _outer_strata(spec: Spec, data: pd.DataFrame, context: Context) -> Groups | None:
    for factor in read_factors(spec, data, context, "strata").values():
        return Groups(factor.codes, len(factor.levels)).cross(Groups.single(len(data)))[0]
    return None
