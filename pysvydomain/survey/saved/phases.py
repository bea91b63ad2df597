"""R's class twophase2, described again from the stages of its two phases."""

from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools
from pysvydomain.design.design import Design
from pysvydomain.design.twophase import twophase
from pysvydomain.errors import DesignError
from pysvydomain.io.r_frames import as_pandas
from pysvydomain.io.r_objects import RValue


def two_phase_design(saved: RValue, lonely_psu: str, source: str) -> Design:
    """The design, if its weights are still those of its two phases."""
    first, second = saved["phase1"]["full"], saved["phase2"]
    chosen = saved["subset"].numbers() == 1
    adjusted = DesignError(
        f"The weights of the two-phase design in {source} were adjusted, which can't be carried "
        "over. Save it from before that step, and take the step here."
    )
    if any(part["postStrata"].value for part in (first, second, saved["phase1"]["sample"])):
        raise adjusted
    one, two = _arguments(first, np.ones_like(chosen), source), _arguments(second, chosen, source)
    pairs: dict[str, Any] = {name: [one[name], two[name]] for name in one}
    data = as_pandas(first["variables"], source)
    design = twophase(**pairs, subset=chosen, data=data, lonely_psu=lonely_psu)
    # R gives the rows outside a subset an infinite probability.
    weights = 1 / saved["prob"].numbers()
    kept = weights != 0
    if not np.allclose(design.row_weights[kept], weights[kept], rtol=1e-10, atol=0):
        raise adjusted
    frame = as_pandas(saved["phase1"]["sample"]["variables"], source).set_axis(design.frame.index)
    return design.changed(frame=frame).restricted(kept)


def _arguments(phase: RValue, rows: Bools, source: str) -> dict[str, Any]:
    """What `twophase` takes for a phase, with gaps in the rows that it did not draw."""

    def spread(table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))

    def by_stage(values: RValue) -> pd.DataFrame:
        return spread(pd.DataFrame(values.matrix()).rename(columns=lambda j: f"stage {j + 1}"))

    ids, sizes = as_pandas(phase["cluster"], source), phase["fpc"]["popsize"]
    strata = as_pandas(phase["strata"], source).iloc[:, : ids.shape[1]]
    unsampled = sizes.value is None and (phase["allprob"].matrix() == 1).all()
    return {
        "id": "~1" if ids.shape[1] == 1 and ids.iloc[:, 0].is_unique else spread(ids),
        "strata": spread(strata) if phase["has.strata"].tolist() == [True] else None,
        "probs": None if unsampled else by_stage(phase["allprob"]),
        "fpc": None if sizes.value is None else by_stage(sizes),
    }
