"""The factor on a domain's sum of weighted residuals (Lehtonen and Veijanen 2009, 4.1.2)."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.design.columns import Spec, read_number
from pysvydomain.domain.known.cells import Batch
from pysvydomain.domain.known.totals import table_totals
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import PopulationError, SurveyError, check_choice
from pysvydomain.formula.frame import variable_nodes
from pysvydomain.groups import Groups

TITLES = {
    "ht": "",
    "hajek": "Hájek correction",
    "dampened": "dampened correction",
    "hidiroglou-sarndal": "Hidiroglou–Särndal correction",
}


@dataclass(frozen=True, eq=False)
class Correction:
    """Gives the factors from the estimated domain sizes N̂.

    Attributes
    ----------
    short : for Hidiroglou–Särndal, the domains with fewer sampled units than expected.
    weight : multiplies the factors. Zero gives the synthetic estimator, and between it a composite.
    """

    kind: str = "ht"
    sizes: Floats | None = None
    short: Bools | None = None
    weight: Floats | float = 1.0

    @classmethod
    def read(
        cls, kind: str, problem: Problem, rows: Groups, inclusion: Spec = None
    ) -> "Correction":
        """Check the choice against what is known. `rows` are the sampled units, by domain."""
        check_choice("correction", kind, TITLES)
        if inclusion is not None and kind != "hidiroglou-sarndal":
            raise SurveyError('inclusion= goes with correction="hidiroglou-sarndal" alone.')
        if problem.per_unit and kind in ("ht", "hajek"):
            # With N̂ for N the two are the same.
            return cls("hajek", np.ones(problem.domains.count))
        if kind == "ht":
            return cls()
        sizes = problem.require_sizes(f"correction={kind!r}")
        if kind != "hidiroglou-sarndal":
            return cls(kind, sizes)
        n = rows.where(problem.design.active).sizes
        expected = sizes * n.sum() / sizes.sum() if inclusion is None else _sum(inclusion, problem)
        return cls(kind, sizes, n < expected * (1 - 1e-12))

    def factors(self, estimated: Floats) -> Floats:
        """The factors, for estimated sizes whose last axis is the domains."""
        if self.sizes is None:
            return np.ones(estimated.shape) * self.weight
        inflating, damping = divide(self.sizes, estimated, 0.0), estimated / self.sizes
        short = {"hajek": False, "dampened": estimated < self.sizes}.get(self.kind, self.short)
        return np.where(np.asarray(short), damping, inflating) * self.weight


def _sum(inclusion: Spec, problem: Problem) -> Floats:
    """Each domain's expected sample size, the total of its inclusion probabilities."""
    cells, context = problem.require_population("inclusion="), problem.context

    def probabilities(batch: Batch) -> Floats:
        values = read_number(inclusion, batch.frame, context, "inclusion")
        if not ((values >= 0) & (values <= 1)).all():
            raise PopulationError(
                "inclusion= must give every unit of the population a probability from 0 to 1."
            )
        return values

    if cells.population.has_units:
        columns = cells.population.columns_in(inclusion)
        return problem.domains_of(cells).sum(cells.total(probabilities, columns))
    form, table = cells.population.form, cells.population.frame
    nodes = variable_nodes(inclusion, table.columns, "inclusion")[1]
    if len(nodes) != 1 or nodes[0].kind != "name":
        raise SurveyError(f"With {form}=, inclusion= names one of its columns.")
    expected = problem.domains_of(cells).sum(table_totals(cells, [nodes[0].value])[:, 0])
    if not ((expected >= 0) & (expected <= problem.require_sizes("inclusion=") * (1 + 1e-9))).all():
        raise PopulationError(
            f"inclusion= must give each domain's {form[:-1]} of the inclusion probabilities, but "
            f"{nodes[0].value!r} implies some outside 0 to 1. Check that column of {form}=."
        )
    return expected
