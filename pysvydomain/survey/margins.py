"""The total rows of a table by domain."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from pysvydomain.arrays import Ints
from pysvydomain.design.crossing import Crossing
from pysvydomain.errors import SurveyError
from pysvydomain.formula import Factor
from pysvydomain.groups import Groups


def with_margins(domains: Crossing, label: str) -> tuple[Crossing, list[tuple[Crossing, Ints]]]:
    """The table in which each factor has one more level, for all of its values together.

    Also gives the crossing of each subset of the factors, the whole set first, with the places
    of its cells in that table. A total covers the rows that are in some domain.
    """
    for name, key in domains.keys.items():
        if label in key.labels:
            raise SurveyError(
                f"{name!r} has a level {label!r} already. Name the total rows otherwise, as in "
                'margins="All".'
            )
    crossings, codes = [], []
    for kept in product([True, False], repeat=len(domains.keys)):
        coarse = domains.coarsen(
            name for name, keep in zip(domains.keys, kept, strict=True) if keep
        )
        rows = Groups(domains.rows.expand(coarse.rows.codes, -1), coarse.count)
        crossings.append(Crossing(coarse.keys, rows, domains.unassigned))
        codes.append(
            [
                coarse.keys[name].codes if keep else np.full(coarse.count, len(key.levels))
                for (name, key), keep in zip(domains.keys.items(), kept, strict=True)
            ]
        )
    stacked = np.hstack(codes)
    # A missing value, which is a last level, comes just before the total.
    sizes = np.array([[len(key.levels)] for key in domains.keys.values()])
    order = np.lexsort(np.where(stacked < 0, sizes - 0.5, stacked))
    keys = {
        name: _with_total(key, column[order], label)
        for (name, key), column in zip(domains.keys.items(), stacked, strict=True)
    }
    places = np.split(np.argsort(order), np.cumsum([each.count for each in crossings])[:-1])
    table = Crossing(keys, Groups(np.empty(0, dtype=np.intp), len(order)), domains.unassigned)
    return table, list(zip(crossings, places, strict=True))


def _with_total(key: Factor, codes: Ints, label: str) -> Factor:
    levels = pd.Index([*key.levels, label], dtype=object)
    return replace(key, codes=codes, levels=levels, logical=False)
