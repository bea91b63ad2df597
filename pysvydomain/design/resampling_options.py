"""Reading the arguments of `as_svrepdesign`, and checking that they suit the design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Spec, read_factors, read_number, refuse_missing
from pysvydomain.design.design import Design
from pysvydomain.design.sampling import Sampling, Stage
from pysvydomain.errors import DesignError, listing, match_choice, warn
from pysvydomain.formula import level_key

HALVES = ("BRR", "Fay")
FPC_TYPES = ("population", "fraction", "correction")


def suited_type(kind: str, sampling: Sampling, mse: bool | None) -> str:
    """Choose for "auto", and refuse a type that would misstate this design's variance."""
    if sampling.method in ("poisson", "ppsmat") and kind != "Berger-Skinner":
        ignored = "random sample size" if sampling.method == "poisson" else "joint probabilities"
        raise DesignError(
            f'Replicates of type="{kind}" would ignore the {ignored} of this design. '
            'Pass type="Berger-Skinner", or use the design as it is.'
        )
    if sampling.method != "poisson":
        sampling.check_resampling()
    stratified = sampling.first.strata.count > 1
    if kind == "JK1" and stratified:
        raise DesignError('type="JK1" ignores strata, and this design has them. Use type="JKn".')
    if kind == "Berger-Skinner" and mse is False:
        raise DesignError("The Berger–Skinner jackknife centres at the estimate. Leave out mse=.")
    return kind if kind != "auto" else "JKn" if stratified else "JK1"


def warn_of_losses(kind: str, sampling: Sampling) -> None:
    """Say what of the design these replicates leave out."""
    if kind in HALVES:
        if (sampling.first.corrections() < 1).any():
            warn(
                "Half-samples leave out the finite population correction, as in R, so they "
                'overstate the variance. type="JKn" and the bootstraps keep it.'
            )
    elif kind != "mrbbootstrap" and any(s.corrections.any() for s in sampling.variances()[1:]):
        warn(
            "These replicates resample the first stage and apply its fpc, so they leave out the "
            'variance of the later stages. type="mrbbootstrap" includes it, and so does the '
            "linearized column of `variances`."
        )
    if sampling.adjust_domain_lonely and sampling.lonely_psu in ("adjust", "average"):
        warn("adjust_domain_lonely=True acts on the linearized variance, not on the replicates.")


def read_count(replicates: Any, default: int) -> int:
    """The number of replicates."""
    if replicates is None:
        return default
    check_whole("replicates", replicates, 2)
    return int(replicates)


def read_match(match: Spec, design: Design) -> Ints | None:
    """Each row's rank in the matching variable."""
    if match is None:
        return None
    factors = read_factors(match, design.frame, None, "match")
    if len(factors) != 1:
        raise DesignError(f'match= must name one variable, such as "~size", not {len(factors)}.')
    ((name, factor),) = factors.items()
    refuse_missing(factor.codes < 0, design.frame, "match", name)
    return factor.codes


def with_fpc(sampling: Sampling, fpc: Any, fpctype: str | None, data: pd.DataFrame) -> Sampling:
    """The sampling with other first-stage fractions, if `fpc` gives any."""
    if fpc is None and fpctype is None:
        return sampling
    if fpc is None or fpctype is None:
        raise DesignError(f"Pass fpc= together with fpctype=, one of {listing(FPC_TYPES)}.")
    fpctype = match_choice("fpctype", fpctype, FPC_TYPES)
    if sampling.method:
        raise DesignError("A PPS design has its probabilities already. Leave out fpc=.")
    stage = sampling.first
    values = _by_stratum(fpc, stage, data)
    with np.errstate(divide="ignore"):
        readings = stage.strata.sizes / values, values, 1 - values
    fractions = readings[FPC_TYPES.index(fpctype)]
    if not ((fractions >= 0) & (fractions <= 1)).all():
        raise DesignError(
            f'With fpctype="{fpctype}", fpc= gives a sampling fraction that is missing or not '
            "between 0 and 1. Check both."
        )
    first = replace(stage, fractions=stage.strata.expand(fractions))
    return replace(sampling, stages=(first, *sampling.stages[1:]))


def _by_stratum(fpc: Any, stage: Stage, data: pd.DataFrame) -> Floats:
    strata = stage.row_strata
    first_rows = np.unique(strata.codes, return_index=True)[1]
    if isinstance(fpc, pd.Series) and len(fpc) != len(data):
        fpc = fpc.to_dict()
    if isinstance(fpc, Mapping):
        known = {level_key(name): value for name, value in fpc.items()}
        keys = [f.keys[f.codes[row]] for f in stage.identity.values() for row in first_rows]
        if len(keys) != strata.count or set(keys) != set(known):
            raise DesignError(f"fpc= names {listing(known)}, but the strata are {listing(keys)}.")
        fpc = np.array([known[key] for key in keys])[strata.codes]
    elif not isinstance(fpc, str) and np.size(fpc) == 1:
        fpc = np.resize(fpc, len(data))
    elif np.shape(fpc) == (strata.count,):
        fpc = np.asarray(fpc)[np.argsort(np.argsort(first_rows))][strata.codes]
    by_row = read_number(fpc, data, None, "fpc")
    if not np.array_equal(by_row, strata.expand(by_row[first_rows]), equal_nan=True):
        raise DesignError("fpc= varies within a stratum. Give each stratum one value.")
    return by_row[first_rows]
