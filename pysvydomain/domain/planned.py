"""The variance for planned domains, whose sample sizes the design fixed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import DesignError, counted
from pysvydomain.formula import Factor
from pysvydomain.groups import Groups


def conditioned(problem: Problem) -> tuple[Problem, Bools]:
    """Make the domains strata. Also tell which domains are then alone in one of them."""
    design, domains = problem.design, problem.domains
    if (sampling := design.sampling) is None:
        raise DesignError(
            "planned=True needs the strata and clusters, which replicate weights do not show. If "
            "the domains were planned, the weights allow for it already: leave planned= out."
        )
    first = sampling.first
    # Rows outside the subset or the domains make one more class.
    rows = Groups(domains.rows.codes + 1, domains.count + 1)
    if first.row_strata.cross(rows)[0].count == first.strata.count:
        return problem, np.zeros(domains.count, dtype=bool)
    _, cluster, _ = first.clusters.groups.cross(rows.where(design.active))
    if straddling := np.count_nonzero(np.bincount(cluster) > 1):
        raise DesignError(
            f"The domains can't have been planned: {counted(straddling, 'cluster')} hold rows of "
            "more than one. Leave planned= out."
        )
    by_cluster = first.clusters.groups.where(design.active).pick(rows.codes)
    factor = Factor(first.clusters.groups.expand(by_cluster), pd.Index(["NA", *domains.labels]))
    split = sampling.stratified_by(" × ".join(domains.keys), factor)
    if split.first.strata.count == first.strata.count:
        return problem, np.zeros(domains.count, dtype=bool)
    if design.replication is not None or sampling.method:
        raise DesignError(
            "The domains are not strata of this design, and replicate, PPS and "
            "two-phase designs can't be stratified afterwards. If the domains were planned, name "
            "them in strata= when you make the design. Otherwise leave planned= out."
        )
    strata = split.first.strata
    alone = strata.expand(strata.sizes == 1) & (split.first.corrections() > 0)
    lonely = np.bincount(by_cluster[alone], minlength=rows.count)[1:] > 0
    if sampling.lonely_psu == "fail":
        # One domain's lonely cluster should not cost the others their standard errors.
        split = replace(split, lonely_psu="remove")
    else:
        lonely[:] = False
    design = design.changed(sampling=split, components=split.variances())
    return replace(problem, design=design), lonely
