"""Calibration below the population: of a second phase to the first, or within clusters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, dense, divide
from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Context, Spec, read_factors
from pysvydomain.design.design import Design
from pysvydomain.design.sampling import Sampling
from pysvydomain.errors import DesignError, PopulationError, SurveyError, counted, listing
from pysvydomain.formula import columns_used, level_key
from pysvydomain.groups import Groups
from pysvydomain.variance.engine import Component
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.weighting.model import model_of
from pysvydomain.weighting.residuals import Adjusted, Regression, Rescaling
from pysvydomain.weighting.steps import Step, Targets
from pysvydomain.weighting.tables import FREQ
from pysvydomain.weighting.targets import given_totals, read_targets

NO_REPLICATES = (
    "Replicates resample whole clusters, so they can't repeat a calibration within clusters or to "
    "a first phase. Use the design without replicate weights."
)


class InnerStep(Step):
    """A step whose residuals are taken in some components of the variance, not ahead of all."""

    def redo(self, replicates: ReplicateWeights) -> ReplicateWeights:
        raise DesignError(NO_REPLICATES)


@dataclass(frozen=True)
class Level:
    """Totals that are known given the first `outer` components of the variance."""

    outer: int
    is_phase: bool
    text: str

    def components(
        self, design: Design, step: Step, regression: Regression
    ) -> tuple[Component, ...]:
        """The variance, in which only the inner components shrink."""
        outer, inner = design.components[: self.outer], design.components[self.outer :]
        if self.is_phase:
            # The first phase's part has no g (Särndal, Swensson and Wretman 1992, section 9.7).
            undo = Rescaling(divide(step.before, step.after, 0.0))
            outer = tuple(Adjusted(component, undo) for component in outer)
        return (*outer, *(Adjusted(component, regression) for component in inner))


def level_targets(
    formula: Spec, population: Any, stage: int, phase: int | None, design: Design, context: Context
) -> tuple[Targets, Level | None]:
    """The targets, and their level unless they are the population's."""
    two_phase = design.sampling is not None and design.sampling.method == "twophase"
    if phase is not None and not two_phase:
        raise SurveyError("phase= is for a design from twophase. Leave it out.")
    if phase not in (None, 2):
        raise SurveyError(
            f"phase= must be 2, not {phase!r}. To meet totals of the population, leave it out."
        )
    check_whole("stage", stage, 0)
    if stage:
        _check_first(design)
        return _within_clusters(formula, population, stage, design, context)
    if population is None and not two_phase:
        raise PopulationError("calibrate needs population=: totals, margins or a population frame.")
    if population is not None and phase is None:
        return read_targets(formula, population, design, context), None
    _check_first(design)
    if population is None:
        population = _first_phase(formula, design)
    return read_targets(formula, population, design, context), Level(1, True, "phase 2 to phase 1")


def _check_first(design: Design) -> None:
    if design.adjustments:
        raise DesignError(
            "A calibration to the first phase or within clusters must be the first change of the "
            "weights. Do it first, with all its variables in one formula."
        )


def _first_phase(formula: Spec, design: Design) -> pd.DataFrame:
    """The first phase as a population frame, with its weights as counts."""
    if not design.in_subset.all():
        raise DesignError(
            "A subset of phase 2 does not say which rows of phase 1 belong to it. Calibrate first, "
            "and take the subset afterwards."
        )
    sampling: Any = design.sampling
    first = sampling.first_frame
    specs = formula if isinstance(formula, list | tuple) else [formula]
    for name in {name for spec in specs for name in columns_used(spec, design.frame.columns)}:
        second = design.frame[name]
        if name == FREQ or name not in first or not first[name][sampling.chosen].equals(second):
            raise DesignError(
                f"Phase 1 has no values of {name!r} that match those of phase 2. Compute it in the "
                f"formula, or in the data before twophase, and give it a name other than {FREQ!r}."
            )
    return first.assign(**{FREQ: sampling.first_weights})


def _within_clusters(
    formula: Spec, population: Any, stage: int, design: Design, context: Context
) -> tuple[Targets, Level]:
    sampling = design.sampling
    if sampling is None or sampling.method == "twophase" or stage >= len(sampling.stages):
        raise DesignError(
            f"stage={stage} calibrates within the clusters of that stage, so it needs a design "
            "with a further stage in ids=. For totals of the population, leave it out."
        )
    if design.replication is not None:
        raise DesignError(NO_REPLICATES)
    drawn = sampling.stages[stage - 1]
    clusters = drawn.clusters.groups.where(design.active)
    rows = np.flatnonzero(clusters.inside)
    firsts = rows[np.sort(np.unique(clusters.codes[rows], return_index=True)[1])]
    ids = read_factors(f"~{drawn.name}", design.frame, context, "ids")[str(drawn.name)]
    labels = [ids.keys[code] for code in ids.codes[firsts]]
    model = model_of(formula, design, context, "formula")
    totals = [given_totals(each, model.encoding) for each in _by_cluster(population, labels)]
    numbers = np.full(clusters.count, -1)
    numbers[clusters.codes[firsts]] = np.arange(len(firsts))
    in_order = Groups(clusters.expand(numbers, -1), len(firsts))
    names = [f"{n} in {drawn.name} = {label}" for label in labels for n in model.encoding.names]
    # The design's weights include the cluster's own, so its totals must too.
    expanded = np.array(totals) * _cluster_weights(sampling, stage, design)[firsts, None]
    targets = Targets(names, in_order.blocks(dense(model.values)), expanded.ravel())
    return targets, Level(stage, False, f"within each {drawn.name}")


def _cluster_weights(sampling: Sampling, stage: int, design: Design) -> Floats:
    """For each row, the inverse of the probability that its cluster was drawn."""
    by_stage = [
        1 / each.clusters.groups.expand(each.fractions)
        for each in sampling.stages
        if each.fractions is not None and each.fractions.all()
    ]
    known = len(by_stage) == len(sampling.stages)
    if not (known and np.allclose(np.prod(by_stage, axis=0), design.row_weights, rtol=1e-4)):
        raise DesignError(
            "stage= needs the probability of each stage. Give svydesign an fpc= for every stage, "
            "from which the weights follow."
        )
    return np.prod(by_stage[:stage], axis=0)


def _by_cluster(population: Any, labels: list[str]) -> list[Any]:
    if isinstance(population, Mapping) and len(set(labels)) == len(labels):
        given = {level_key(label): totals for label, totals in population.items()}
        if lacking := [label for label in labels if label not in given]:
            raise PopulationError(f"population= has no totals for the clusters {listing(lacking)}.")
        return [given[label] for label in labels]
    if not isinstance(population, list | tuple) or len(population) != len(labels):
        raise PopulationError(
            f"population= needs totals for each of the {counted(len(labels), 'sampled cluster')}: "
            "a list in their order in the data, or a dict by cluster if their labels all differ."
        )
    return list(population)
