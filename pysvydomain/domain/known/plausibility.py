"""Warnings where the population's figures and the sample's estimates are far apart."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pysvydomain.arrays import Bools, Floats, Matrix, dense, divide
from pysvydomain.compact import CompactMatrix
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.domain.known.cells import Cells
from pysvydomain.errors import listing, warn
from pysvydomain.groups import Groups
from pysvydomain.survey import direct

# The sum of the weights is suspect this far from the population's size, as a share and in SEs.
_SHARE, _ERRORS = 0.2, 4.0
_ROWS_COMPARED = 2_000
# Functions that fit themselves to the sample, each with the arguments that keep it from doing so.
_PINNED = {
    "poly": r"raw = T",
    "ns|bs": r"(?!.*df =)(?=.* knots =).*Boundary.knots =",
    "scale": r"(?=.*center = [^T]).*scale = [^T]",
}


def check_size(design: Design, domains: Groups, size: float, shares: Floats | None = None) -> None:
    """Warn if the weights can't be those of a sample from this population.

    `shares` tell how much of a unit each row is, where the population's units are clusters.
    """
    weights, units = design.row_weights, direct.ones(len(domains.codes))
    units = units if shares is None else replace(units, source=shares)
    counts = weights if shares is None else weights * shares
    estimate = float(counts.sum() if domains.complete else counts @ domains.inside)
    if abs(estimate - size) <= _SHARE * size:
        return
    inside = Groups.single(len(weights)).where(domains.inside)
    statistic = direct.totals([units], weights, inside)
    if (estimate - size) ** 2 > _ERRORS**2 * design.uncertainty(statistic).variance()[0]:
        warn(
            f"The weights add up to {estimate:,.6g}, but the population has {size:,.6g} units. "
            "The estimates are biased unless both cover the same units. Check that the weights "
            "are not rescaled, and that a subset of the design is a subset of the population too."
        )


def check_counts(domains: Crossing, active: Bools, sizes: Floats) -> None:
    """Warn if a domain is said to have fewer units than it has `active` rows."""
    sampled = domains.rows.where(active).sizes
    if (over := sampled > sizes * (1 + 1e-9)).any():
        first, names = int(np.argmax(over)), domains.keep(over).labels
        warn(
            f"The sample has more rows than the population has units in {listing(names)}: "
            f"{sampled[first]:,} against {sizes[first]:,.6g} in the first. Check that the sizes "
            "count the same units as the rows, the sampled ones included, and are not in thousands."
        )


def check_bases(terms: Iterable[str], form: str) -> None:
    """Warn if a table's columns are right only if made with constants taken from the sample."""
    fitted = [
        term
        for term in terms
        if any(
            re.search(rf"(?<![\w.])({name})\((?!.*{pin})", term) for name, pin in _PINNED.items()
        )
    ]
    if fitted:
        warn(
            f"The centre, scale or knots of {listing(fitted)} come from the sample, so the "
            f"estimates are wrong if {form}= was computed with the population's own. Pass "
            "population=, or write terms that are the same in any data, such as x + I(x^2)."
        )


def check_form(
    cells: Cells, names: list[str], totals: Floats, x: Matrix | CompactMatrix, used: Groups
) -> None:
    """Warn if totals look like means, or means like totals. `x` holds the sample's columns."""
    if cells.population.has_units or cells.sizes is None or cells.sizes.mean() < 4:
        return
    step = max(1, np.count_nonzero(used.inside) // _ROWS_COMPARED)
    sample = dense(x[::step] if used.complete else x[np.flatnonzero(used.inside)[::step]])
    sizes, as_means = cells.sizes[:, None], cells.population.form == "means"
    read = np.abs(totals).sum(axis=0) / sizes.sum()
    other = np.abs(totals / sizes if as_means else totals * sizes).sum(axis=0) / sizes.sum()
    typical, largest = np.abs(sample).mean(axis=0), np.abs(sample).max(axis=0)
    # Only a column that keeps its sign has a mean of about its typical size.
    steady = (np.abs(sample.mean(axis=0)) > typical / 2) & (read > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        off, other_off = (np.abs(np.log(divide(level, typical))) for level in (read, other))
    suspect = (steady & (off > 1) & (other_off < off / 2)) | (as_means & (read > 3 * largest))
    if suspect.any() and suspect.sum() >= steady.sum() / 2:
        j, likely = int(np.argmax(suspect)), "totals" if as_means else "means"
        warn(
            f"{cells.population.form}= seems to hold {likely}: it gives {listing([names[j]])} a "
            f"mean of {totals[:, j].sum() / sizes.sum():,.4g}, where the sample's is about "
            f"{sample[:, j].mean():,.4g}. If so, pass it as {likely}=."
        )
