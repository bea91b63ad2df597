"""A plan laid over a frame, with all that its draws share worked out once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.design import Design
from pysvydomain.design.pps_options import PoissonSampling
from pysvydomain.design.selection import schemes
from pysvydomain.design.svydesign import svydesign
from pysvydomain.errors import DesignError
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Sampler:
    """The first-stage units, elements or clusters, sorted by stratum.

    Attributes
    ----------
    scheme : "simple", "poisson", "systematic", or "shuffled" for systematic in a random order.
    strata : units into strata. Under πPS, a stratum's certain units form one of their own.
    stratum_labels : their names, or None if the design has no strata.
    n : the units to draw from each stratum.
    probabilities : of each unit.
    rows : the frame's rows, unit after unit. `starts` and `sizes` say where each unit's are.
    takes : the rows to draw from each unit, if there is a second stage.
    names : what the design calls its "strata" and "clusters", and how it was "drawn".
    """

    frame: pd.DataFrame
    scheme: str
    unequal: bool
    strata: Groups
    stratum_labels: pd.CategoricalDtype | None
    n: Ints
    probabilities: Floats
    rows: Ints
    starts: Ints
    sizes: Ints
    takes: Ints | None
    names: dict[str, str]
    lonely_psu: str

    def row_probabilities(self) -> Floats:
        """The inclusion probability of each row of the frame."""
        second = 1.0 if self.takes is None else self.takes / self.sizes
        result = np.empty(len(self.rows))
        result[self.rows] = np.repeat(self.probabilities * second, self.sizes)
        return result

    def select(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The sampled rows in the frame's order, and the first-stage unit of each."""
        units = self._first_stage(rng)
        starts, counts = self.starts[units], self.sizes[units]
        if self.takes is None:
            places = schemes.runs(starts, counts)
        else:
            places, counts = (
                schemes.simple(starts, counts, self.takes[units], rng),
                self.takes[units],
            )
        rows = self.rows[places]
        order = np.argsort(rows)
        return rows[order], np.repeat(units, counts)[order]

    def design(self, rows: Ints, units: Ints) -> Design:
        """Describe a selection."""
        if not len(rows):
            raise DesignError("The Poisson sample is empty. Choose a larger n=.")
        data, first = self.frame.take(rows), self.probabilities[units]
        ids, fractions, strata = {}, {"first stage": first}, None
        if self.names["clusters"]:
            ids[self.names["clusters"]] = units
        if self.takes is not None:
            ids["(row)"], fractions["second stage"] = rows, self.takes[units] / self.sizes[units]
        if self.stratum_labels is not None:
            labels = pd.Categorical.from_codes(self.strata.codes[units], dtype=self.stratum_labels)
            strata = pd.Series(labels, data.index, name=self.names["strata"])
        pps: Any = "brewer" if self.unequal else False
        design = svydesign(
            ids=pd.DataFrame(ids, data.index) if ids else "~1",
            strata=strata,
            fpc=pd.DataFrame(fractions, data.index),
            data=data,
            pps=PoissonSampling(first) if self.scheme == "poisson" else pps,
            lonely_psu=self.lonely_psu,
        )
        own = {"weights": "the inverse of the inclusion probabilities", "fpc": "from the frame"}
        facts = [(topic, own.get(topic, text)) for topic, text in design.facts]
        return replace(design, facts=(("drawn", self.names["drawn"]), *facts))

    def _first_stage(self, rng: np.random.Generator) -> Ints:
        sizes = self.strata.sizes
        if self.scheme == "simple":
            return schemes.simple(np.cumsum(sizes) - sizes, sizes, self.n, rng)
        if self.scheme == "poisson":
            return np.flatnonzero(rng.random(len(self.probabilities)) < self.probabilities)
        if self.scheme == "systematic":
            return schemes.systematic(self.probabilities, sizes, self.n, rng)
        order = schemes.shuffled(self.strata, rng)
        return np.sort(order[schemes.systematic(self.probabilities[order], sizes, self.n, rng)])
