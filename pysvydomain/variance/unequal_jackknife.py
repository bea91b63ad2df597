"""Replicate variances that are no plain sum of squares: those of Berger and Skinner (2005)."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.errors import counted
from pysvydomain.groups import Groups
from pysvydomain.variance.replicates import Replication


@dataclass(frozen=True, eq=False, kw_only=True)
class HajekReplication(Replication):
    """Σ c_r (ε_r − ε̄_h)², where c is `rscales` and ε̄_h the c-weighted mean in r's stratum."""

    damping: Floats
    strata: Groups

    def describe(self) -> str:
        return f"{self.kind}, {counted(len(self.weights), 'replicate')}, Hájek's approximation"

    def deviations(self, replicates: Floats, estimates: Floats) -> Floats:
        pseudo = self.damping[:, None] * self.centred(replicates, estimates)
        sums = self.strata.sum(pseudo, self.rscales)
        means = divide(sums, self.strata.sum(self.rscales)[:, None], 0.0)
        return (pseudo - self.strata.expand(means)) * np.sqrt(self.scale * self.rscales)[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointReplication(Replication):
    """The quadratic form root′ diag(signs) root, which joint probabilities may make indefinite."""

    root: Floats

    def describe(self) -> str:
        return f"{self.kind}, {counted(len(self.weights), 'replicate')}, joint probabilities"

    def deviations(self, replicates: Floats, estimates: Floats) -> Floats:
        return self.root @ self.centred(replicates, estimates)
