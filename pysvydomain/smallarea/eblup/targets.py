"""What is to be predicted in each domain, as sums of the model's columns."""

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Matrix, dense, scale_rows
from pysvydomain.domain.known.totals import checked_totals, model_totals, sizes_or_ones
from pysvydomain.errors import PopulationError, listing
from pysvydomain.groups import Groups
from pysvydomain.models.unit.blocks import Targets
from pysvydomain.smallarea.eblup.sample import Effect, UnitSample


def unseen_units(sample: UnitSample) -> Floats:
    """How many of each domain's units are not in the sample."""
    sizes = sample.problem.require_sizes("finite=True")
    if (over := sample.domains.sizes > sizes * (1 + 1e-9)).any():
        raise PopulationError(
            "The sample has more rows than the population has units in "
            f"{listing(sample.problem.domains.keep(over).labels)}. The population must include "
            "the sampled units. Correct the sizes, or pass finite=False."
        )
    return np.where(sample.domains.sizes < sizes * (1 - 1e-9), sizes - sample.domains.sizes, 0.0)


def own_loads(sample: UnitSample, effects: list[Effect], weights: Floats | None = None) -> Matrix:
    """The sums of the rows of Z by domain."""
    parts = []
    for effect in effects:
        pairs, domain, group = sample.domains.cross(effect.term.groups)
        sums = pairs.sum(effect.term.z, weights)
        parts.append(
            Groups(domain, sample.domains.count).matrix().T
            @ Groups(group, effect.groups.count).blocks(sums)
        )
    return sparse.hstack(parts, "csr")


def whole_domains(sample: UnitSample, effects: list[Effect]) -> tuple[Floats, Targets]:
    """Each domain's total of the offsets, and of the columns of X and Z."""
    frame, cells, adder = sample.frame, sample.cells, sample.cell_domains.matrix().T
    x, offset = checked_totals(cells, frame.matrix, sample.rows, frame.formula.offsets)
    parts = []
    for effect in effects:
        z = (
            sizes_or_ones(cells)[:, None]
            if effect.encoding is None
            else model_totals(cells, effect.encoding)[0]
        )
        parts.append(adder @ effect.groups.rows.blocks(z))
    nothing = np.zeros(sample.domains.count)
    return adder @ offset, Targets(adder @ x, sparse.hstack(parts, "csr"), nothing)


def unsampled_parts(
    sample: UnitSample, effects: list[Effect], offsets: Floats, whole: Targets
) -> tuple[Floats, Targets]:
    """What is known of each domain's total, and the columns' totals over its unsampled units."""
    unseen, domains = unseen_units(sample), sample.domains
    # What is left of a domain that was sampled whole is the rounding in the user's table.
    left = (unseen > 0).astype(float)
    offsets = offsets if sample.offset is None else offsets - domains.sum(sample.offset)
    x, loads = whole.x - dense(domains.sum(sample.x)), whole.loads - own_loads(sample, effects)
    targets = Targets(x * left[:, None], scale_rows(loads, left), unseen)
    return domains.sum(sample.y) + left * offsets, targets
