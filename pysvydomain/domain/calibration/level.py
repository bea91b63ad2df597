"""The groups within which weights are calibrated, and the totals that they must meet."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.known.plausibility import check_size
from pysvydomain.domain.known.population import Population
from pysvydomain.domain.known.totals import checked_totals
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError
from pysvydomain.formula import Classifier, ModelMatrix
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Level:
    """Calibration groups: the domains, the whole population, or the cells of some factors.

    Attributes
    ----------
    cells : the population. It is by group alone where the domains do not cover it or are not known.
    groups : their keys, and the group of each sampled row.
    covered : the sampled rows that stand for the units in `cells`.
    """

    problem: Problem
    cells: Cells
    groups: Crossing
    covered: Bools

    @classmethod
    def read(
        cls,
        level: Spec,
        design: Design,
        domain: Spec,
        known: Population | None,
        drop_na_domain: bool,
        context: Context,
        model_free: bool,
    ) -> "Level":
        """Read `level`, the domains and the population."""
        if level is None:
            raise SurveyError('level= must be "domain", "population", or a formula like "~region".')
        options: dict[str, Any] = {"drop_na_domain": drop_na_domain, "context": context}
        name = level if isinstance(level, str) and level in ("domain", "population") else None
        between = None if name else level
        if name != "domain":
            alone = Problem.read(design, domain, **options)
            by = [] if name else [Classifier.of(level, design.frame, context, "level")]
            if (cells := _without_domains(alone, domain, by, known)) is not None:
                return cls(alone, cells, cells.crossing, design.active)
        problem = Problem.read(design, domain, known, groups=between, **options)
        cells = problem.require_population("Calibration")
        if name == "domain":
            return cls(problem, cells, problem.domains, problem.domains.rows.inside & design.active)
        if model_free and cells.outside and cells.population.has_units:
            # Units in no domain are still in the population, and in its totals.
            everyone = Cells.of(cells.population, by, design.active)
            if not everyone.outside:
                return cls(problem, everyone, everyone.crossing, design.active)
        return cls.above(problem)

    @classmethod
    def above(cls, problem: Problem) -> "Level":
        """The problem's `groups`, or the whole population if it has none."""
        cells, covered = problem.require_population("Calibration"), problem.design.active
        if cells.outside:
            # The totals leave out the units in no domain, so the sample must too.
            covered = covered & problem.domains.rows.inside
        factors = {name: f for by in problem.classifiers[1:] for name, f in by.factors.items()}
        return cls(problem, cells, cells.placed(factors, covered, problem.keep_missing), covered)

    @property
    def is_domain(self) -> bool:
        """Whether the groups are the domains."""
        return list(self.groups.keys) == list(self.problem.domains.keys)

    @property
    def scope(self) -> str:
        """Say for the heading where the totals are met."""
        if not self.groups.keys:
            return "in the whole population"
        return "in each " + ("domain" if self.is_domain else " × ".join(self.groups.keys))

    def of_cells(self, cells: Cells) -> Groups:
        """Cells of the population into groups."""
        return Groups(self.groups.locate(cells.crossing), self.groups.count)

    def totals(self, matrix: ModelMatrix) -> Floats:
        """Groups × columns: the population's totals of a model matrix."""
        totals = checked_totals(self.cells, matrix, matrix.complete)[0]
        return self.of_cells(self.cells).sum(totals)

    def check_weights(self) -> None:
        """Warn if the weights are far from adding up to the population's size."""
        if self.cells.sizes is not None:
            rows = Groups.single(len(self.covered)).where(self.covered)
            check_size(self.problem.design, rows, float(np.sum(self.cells.sizes)))


def _without_domains(
    problem: Problem, domain: Spec, by: list[Classifier], known: Population | None
) -> Cells | None:
    """The groups' cells, if a table gives their totals and does not tell of the domains."""
    design = problem.design
    if known is None or known.has_units:
        return None
    if known.tells(Classifier.of(domain, design.frame, problem.context, "domain")):
        return None
    return Cells.of(known, by, design.active) if by or len(known.frame) == 1 else None
