"""What a fitted assisting model supplies, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, dense, has_one_entry_a_row
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.known.cells import Cells
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note
from pysvydomain.variance.influence import LowRank
from pysvydomain.variance.replicates import ReplicateWeights


@dataclass(frozen=True, eq=False)
class ModelEffect:
    """An n × D matrix: low-rank terms, plus `own` in the column of each row's domain."""

    terms: tuple[LowRank, ...] = ()
    own: Floats | float = 0.0

    def in_own_domain(self, domains: Groups) -> Floats:
        """Each row's entry in the column of its own domain."""
        total = np.zeros(len(domains.codes)) + self.own
        for term in self.terms:
            entries = _own_entries(term, domains)
            total += entries if term.scale is None else entries * term.scale
        return total


class Assisted(ABC):
    """A model for k outcomes, fitted on the same rows of the sample.

    Attributes
    ----------
    rows, domains : the rows of the fit, and their domains.
    cells : the population's cells, by domain and by any groups of the model.
    predicted : k × D, the population totals of the predictions; NaN where the model has none.
    """

    outcomes: Sequence[Outcome]
    rows: Bools
    domains: Groups
    cells: Cells
    predicted: Floats

    @abstractmethod
    def residuals(self, outcome: int) -> Floats:
        """y − ŷ in each sampled row, and zero outside the fit."""

    @abstractmethod
    def effect(self, outcome: int, factors: Floats) -> ModelEffect:
        """The influence values that fitting the model gives to Σ_Ud ŷ − factor_d Σ_sd w ŷ."""

    @abstractmethod
    def refit(self, replicates: ReplicateWeights) -> tuple[Floats, Floats]:
        """Fit again for each replicate: R × k × D totals of predictions, and of w (y − ŷ)."""

    @abstractmethod
    def fitted_model(self) -> FittedModel:
        """The fit, for the user to read."""

    def notes(self) -> list[Note]:
        """Notes on the k × D estimates, the domains varying fastest."""
        return []

    def g_effect(self, factors: Floats) -> ModelEffect | None:
        """The g-weights less factor_d in the domain, if the estimate is linear in the outcome."""
        return None


def _own_entries(term: LowRank, domains: Groups) -> Floats:
    if not sparse.issparse(term.rows):
        loadings = dense(term.loadings)
        pairs = zip(term.rows.T, loadings.T, strict=True)
        return sum((x * domains.expand(each) for x, each in pairs), np.zeros(len(domains.codes)))
    if has_one_entry_a_row(term.rows) and not sparse.issparse(term.loadings):
        picked = term.loadings[domains.codes, term.rows.indices]
        return np.where(domains.inside, term.rows.data * picked, 0.0)
    rows = sparse.coo_array(term.rows)
    inside = domains.inside[rows.row]
    row, column, values = rows.row[inside], rows.col[inside], rows.data[inside]
    loadings = sparse.csr_array(term.loadings) if sparse.issparse(term.loadings) else term.loadings
    picked = np.ravel(dense(loadings[domains.codes[row], column])) if len(row) else values
    return Groups(row, len(domains.codes)).sum(values * picked)
