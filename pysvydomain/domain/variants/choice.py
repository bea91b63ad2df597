"""The arguments that choose a linear variant of the GREG, and the fit that they lead to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.arguments import refuse, shown
from pysvydomain.domain.assisting.choice import ModelChoice, describe
from pysvydomain.domain.greg.assisted import Assisted
from pysvydomain.domain.greg.linear import KnownTotals
from pysvydomain.domain.greg.model_frame import ModelFrame, check_model
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.known.population import Population
from pysvydomain.domain.known.totals import checked_totals
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.variants import instruments as instrumental
from pysvydomain.domain.variants.clusters import ClusterParts
from pysvydomain.domain.variants.equations import Regressors, check_room, standardizer
from pysvydomain.domain.variants.model import GeneralModel
from pysvydomain.domain.variants.neighbours import read_neighbours
from pysvydomain.errors import SurveyError, check_choice
from pysvydomain.formula import ModelMatrix, parse_formula
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Variant:
    """The arguments of `svydomain_greg` with these names, and its choice of family or learner."""

    formula: str
    choice: ModelChoice
    model: str = "common"
    groups: Spec = None
    neighbours: Any = None
    instruments: Spec = None
    unit: str = "element"
    heteroscedasticity: Spec = None
    na_rm: bool = False

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, ("element", "cluster"))
        if self.neighbours is None:
            check_model(self.model, self.groups)
        elif self.model != "group" or self.groups is not None:
            raise SurveyError('neighbours= goes with model="group", in the place of groups=.')
        refuse(
            self.instruments is not None and self.unit == "cluster",
            'unit="cluster" takes the cluster totals as instruments. Leave out one of the two.',
        )
        refuse(
            self.optimal and self.heteroscedasticity is not None,
            "The optimal estimator takes its variances from the design. Leave out "
            'heteroscedasticity= or instruments="optimal".',
        )
        if self.name:
            self.require_least_squares(self.name)
        refuse(
            self.unit == "cluster" and bool(parse_formula(self.formula).offsets),
            'unit="cluster" takes no offset. Make it an ordinary term.',
        )

    @property
    def optimal(self) -> bool:
        """Whether this is the optimal estimator."""
        return isinstance(self.instruments, str) and self.instruments == "optimal"

    @property
    def name(self) -> str:
        """The first argument that asks for a variant, or "" if none does."""
        asked = {
            "neighbours=": self.neighbours is not None,
            "instruments=": self.instruments is not None,
            'unit="cluster"': self.unit == "cluster",
        }
        return next((name for name, present in asked.items() if present), "")

    def require_least_squares(self, user: str) -> None:
        """Refuse any model but the linear one with fixed terms."""
        refuse(
            not self.choice.is_least_squares(parse_formula(self.formula))
            or self.choice.method is not None,
            f"{user} is for the linear model with fixed terms. Leave it out, or else leave out "
            "family=, method=, learner= and random terms.",
        )

    def problem(
        self,
        design: Design,
        domain: Spec,
        known: Population | None,
        drop_na_domain: bool,
        context: Context,
    ) -> Problem:
        """Read the domains and the model groups. `ClusterParts` checks the counts of clusters."""
        return Problem.read(
            design,
            domain,
            known,
            groups=self.groups,
            drop_na_domain=drop_na_domain,
            context=context,
            check_counts=self.unit != "cluster" or not (known and known.has_units),
        )

    def fit(self, problem: Problem) -> tuple[ModelFrame, list[Assisted]]:
        """Fit the model, with totals known by domain. Go on with the frame's problem."""
        if not self.name:
            problem.check_weights()
            options = self.model, self.heteroscedasticity, self.na_rm
            frame = self.choice.read(self.formula, problem, *options)
            return frame, self.choice.fit(frame)
        refuse(
            self.optimal and self.model != "domain",
            "The optimal estimator is fitted where the totals are known. Pass "
            'model="domain", or else level="group" or level="population".',
        )
        cells, parts = problem.require_population(self.name), None
        if self.unit == "cluster":
            parts = ClusterParts.of(problem, cells, problem.classifiers)
            problem = replace(problem, lists_clusters=parts.listed)
        problem.check_weights()
        frame, instruments = self.read(problem)
        known = KnownTotals(cells, problem.domains_of(cells), *known_totals(frame, cells))
        sets = (
            None if self.neighbours is None else read_neighbours(self.neighbours, problem.domains)
        )
        fits: list[Assisted] = []
        for run, rows in frame.runs():
            blocks = problem.domains.rows.where(rows)
            columns = self.regressors(frame, rows, blocks, instruments, parts)
            fits.append(GeneralModel(frame, run, rows, columns, known, sets, self.describe(frame)))
        return frame, fits

    def read(self, problem: Problem) -> tuple[ModelFrame, ModelMatrix | None]:
        """Evaluate the formula, and any instruments, in the sample."""
        instruments = None
        if self.instruments is not None and not self.optimal:
            instruments = instrumental.read_instruments(self.instruments, problem)
        frame = ModelFrame.read(
            self.formula,
            problem,
            self.model if self.neighbours is None else "domain",
            self.heteroscedasticity,
            self.na_rm,
            absorb=False,
            among=None if instruments is None else instruments.complete,
        )
        refuse(
            not frame.matrix.encoding.names,
            f"The model {self.formula!r} has no coefficient to fit, so this variant does not "
            "apply. Add a term or an intercept.",
        )
        if instruments is not None:
            instrumental.check_count(instruments, frame.matrix)
        return frame, instruments

    def regressors(
        self,
        frame: ModelFrame,
        rows: Bools,
        blocks: Groups,
        instruments: ModelMatrix | None,
        parts: ClusterParts | None,
    ) -> Regressors:
        """The columns and instruments on some rows. Totals are known for the `blocks`."""
        design, source = frame.problem.design, instruments or frame.matrix
        weights = np.where(rows, design.row_weights, 0.0)
        x, z = (frame.matrix.values, source.values) if parts is None else parts.columns(frame, rows)
        transform = standardizer(x, weights, frame.matrix.encoding.intercept)
        x = x @ transform
        if self.optimal:
            clusters = None if design.sampling is None else design.sampling.first.clusters.groups
            z = instrumental.optimal_instruments(x, blocks, design)
            return Regressors(x, z, transform, clusters, optimal=True)
        z = z @ standardizer(z, weights, source.encoding.intercept)
        z = z if frame.precisions is None else z * frame.precisions[:, None]
        return Regressors(x, z, transform, None if parts is None else parts.rows)

    def describe(self, frame: ModelFrame, fits: list[Assisted] | None = None) -> str:
        """Name the model for the heading."""
        if fits is not None and not self.name:
            return describe(frame, fits)
        kind = "Linear model of cluster totals" if self.unit == "cluster" else "Linear model"
        scope = frame.scope if self.neighbours is None else "for each domain with its neighbours"
        text = f"{kind} {scope}: {frame.formula}"
        if self.instruments is None:
            return text
        return f"{text}; " + (
            "optimal slopes" if self.optimal else f"instruments {shown(self.instruments)}"
        )

    def details(self, frame: ModelFrame, fits: list[Assisted] | None, *more: str) -> str:
        """The heading's line on the model, with whatever more there is to say."""
        unequal = f"error variance proportional to {shown(self.heteroscedasticity)}"
        parts = [self.describe(frame, fits), unequal * (frame.precisions is not None), *more]
        return "; ".join(filter(None, parts))


def known_totals(frame: ModelFrame, cells: Cells) -> tuple[Floats, Floats]:
    """The cells' totals of the model's columns, and of its offsets."""
    check_room(cells.count, len(frame.matrix.encoding.names))
    return checked_totals(cells, frame.matrix, frame.usable, frame.formula.offsets)
