"""A regression of cluster totals, written as one of rows (Lehtonen and Veijanen 2009, 4.1.5).

Give each row its share of its cluster's totals x_i as columns, and x_i itself as instruments. Then
Σ w z x′ = Σ a_i x_i x_i′ and Σ w z y = Σ a_i x_i ŷ_i, which are the equations for clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.design.design import Design
from pysvydomain.design.sampling import Stage
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.known.plausibility import check_size
from pysvydomain.domain.known.totals import model_totals
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import DesignError, PopulationError, SurveyError, listing
from pysvydomain.formula import Classifier
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class ClusterParts:
    """The clusters, each split by the cells for which totals are known.

    Attributes
    ----------
    rows : the sampled rows, by part.
    known : the parts in the population, if it lists units.
    listed : whether the population has a row for each cluster, and not for each element.
    """

    rows: Groups
    known: Cells | None = None
    listed: bool = False

    @classmethod
    def of(
        cls, problem: Problem, cells: Cells, classifiers: Sequence[Classifier]
    ) -> "ClusterParts":
        """Find the design's first-stage clusters in the cells that the classifiers make."""
        design, population = problem.design, cells.population
        stage = _first_stage(design)
        if not population.has_units:
            return cls(cells.crossing.rows.cross(stage.clusters.groups)[0])
        labels = _labels(stage, problem)
        known = Cells.of(population, [*classifiers, labels], design.active, problem.keep_missing)
        rows, sizes = known.crossing.rows, known.sizes
        assert sizes is not None
        if known.outside > cells.outside:
            raise PopulationError(
                f"{stage.name!r} is missing in some rows of the population. Fill these in."
            )
        over = rows.sizes > sizes
        single = bool((known.crossing.coarsen(labels.factors).rows.sum(sizes) == 1).all())
        if over.any() and not (single and not population.is_counted):
            by, where = " × ".join(known.crossing.keys), listing(known.crossing.keep(over).labels)
            raise PopulationError(
                f"The sample has more units than the population in {by} {where}. Give "
                "population= a row for each element, or else one for each cluster."
            )
        return cls(rows, known, bool(over.any()))

    def columns(self, frame: ModelFrame, rows: Bools) -> tuple[Floats, Floats]:
        """Each row's share of its part's totals of the model's columns, and those totals."""
        design, parts = frame.problem.design, self.rows.where(rows)
        _check_variances(frame.precisions, parts)
        if self.known is None:
            x = frame.matrix.values
            within = divide(design.design_weights, _cluster_weights(design)[0], 0.0)
            return x, parts.expand(parts.sum(x, within))
        totals = parts.expand(model_totals(self.known, frame.matrix.encoding)[0])
        if self.listed:
            return totals * self._shares(design, parts, self.known)[:, None], totals
        assert self.known.sizes is not None
        return totals / parts.expand(self.known.sizes, 1.0)[:, None], totals

    def _shares(self, design: Design, parts: Groups, known: Cells) -> Floats:
        """Factors c_k such that Σ w_k c_k over a cluster is its first-stage weight."""
        weights, are_known = _cluster_weights(design)
        if not are_known:
            raise DesignError(
                "With a row for each cluster in population=, the design must tell each cluster's "
                "weight. Give svydesign every stage in ids= and fpc=, or list the elements in "
                "population=."
            )
        clusters = _first_stage(design).clusters.groups
        if (clusters.any(design.design_weights != 0) & ~clusters.any(parts.inside)).any():
            raise SurveyError(
                "A subset or missing values leave a sampled cluster with no usable row, which a "
                "list of clusters can't allow for. List the elements in population=, or make a "
                "design of only the clusters that population= covers."
            )
        shares = divide(weights, design.design_weights * parts.expand(parts.sizes), 0.0)
        check_size(design, parts, known.count, shares)
        return shares


def _first_stage(design: Design) -> Stage:
    if design.sampling is None or design.sampling.first.name is None:
        raise DesignError(
            'unit="cluster" needs to know the clusters, and this design names none. Give them as '
            "ids= to svydesign; as_svrepdesign keeps them."
        )
    return design.sampling.first


def _labels(stage: Stage, problem: Problem) -> Classifier:
    """What identifies a cluster: its label, and its stratum where labels are used again."""
    frame = problem.design.frame

    def classifier(*names: str | None) -> Classifier:
        terms = [f"`{name}`" if name in frame.columns else str(name) for name in names]
        return Classifier.of("~" + " + ".join(terms), frame, problem.context, 'unit="cluster": ids')

    alone = classifier(stage.name)
    (factor,) = alone.factors.values()
    if factor.used().sum() == stage.clusters.groups.count:
        return alone
    return classifier(stage.name, *stage.identity)


def _cluster_weights(design: Design) -> tuple[Floats, bool]:
    """By row, the cluster's weight and True, or else the mean weight of its rows and False."""
    assert design.sampling is not None
    stage, weights = design.sampling.first, design.design_weights
    clusters, plain = stage.clusters.groups, design.sampling.method != "twophase"
    if plain and len(design.sampling.stages) > 1 and stage.fractions is not None:
        return clusters.expand(divide(1.0, stage.fractions, 0.0)), bool(stage.fractions.all())
    means = clusters.expand(divide(clusters.sum(weights), clusters.where(weights != 0).sizes, 0.0))
    equal = np.allclose(means[weights != 0], weights[weights != 0])
    return means, plain and equal and len(design.sampling.stages) == 1


def _check_variances(precisions: Floats | None, parts: Groups) -> None:
    if precisions is None:
        return
    typical = parts.expand(parts.pick(precisions))[parts.inside]
    if not np.allclose(typical, precisions[parts.inside], rtol=1e-9, atol=0):
        raise SurveyError(
            'With unit="cluster", heteroscedasticity= is the variance of a cluster\'s total, so it '
            "must be the same in all rows of a cluster. Use a column such as the cluster's size."
        )
