"""R's class svyrep.design. Any calibration is already in its weights."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysvydomain.design.design import Design
from pysvydomain.errors import DesignError
from pysvydomain.groups import Groups
from pysvydomain.io.r_objects import RValue
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.replicates import FactorWeights, Replication


def replicated_design(saved: RValue, frame: pd.DataFrame, source: str) -> Design:
    """The design with R's weights, multipliers and degrees of freedom."""
    weights, stored = saved["pweights"].matrix()[:, 0], saved["repweights"]
    clusters = None
    if "repweights_compressed" in stored.classes:
        factors = stored["weights"].matrix()
        clusters = Clusters(Groups(stored["index"].numbers().astype(np.intp) - 1, len(factors)))
    else:
        factors = stored.matrix()
    rows = len(factors) if clusters is None else len(clusters.groups.codes)
    scale = float(saved["scale"].numbers()[0])
    rscales = np.broadcast_to(saved["rscales"].numbers(), factors.shape[1]).copy()
    if not len(frame) == len(weights) == rows:
        raise DesignError(f"The weights in {source} do not match its rows. Make the design again.")
    if not all(np.isfinite(part).all() for part in (weights, factors, scale, rscales)):
        raise DesignError(f"{source} has missing or infinite weights or scales. Correct them in R.")
    if (scale * rscales < 0).any():
        raise DesignError(f"{source} has negative rscales, which can't be carried over.")
    combined = saved["combined.weights"].tolist() == [True]
    replication = Replication(
        FactorWeights(None if combined else weights, np.ascontiguousarray(factors), clusters),
        saved["type"].tolist()[0],
        scale,
        rscales,
        saved["mse"].tolist() == [True],
        combined,
    )
    facts = (("replicates", replication.describe()),)
    design = Design(frame, weights, np.ones(rows, bool), None, (), replication, facts=facts)
    stated = saved["degf"].tolist()
    # R keeps the df from before trimming, or those that the user gave.
    if stated and np.isfinite(stated[0]) and stated[0] != design.degf():
        return design.changed(replication=replace(replication, stated_df=int(stated[0])))
    return design
