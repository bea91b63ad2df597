"""The sampling variances that an area-level model takes as known."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context
from pysvydomain.errors import ConvergenceError, SurveyError, check_choice, counted
from pysvydomain.formula import encode, parse_formula
from pysvydomain.models.families import get_family
from pysvydomain.models.glm import fit_glm
from pysvydomain.results.layout import Note
from pysvydomain.smallarea.area_scales import Scale
from pysvydomain.smallarea.area_table import AreaTable

DEFAULT_FUNCTION = "~log(n)"
_DROP = 'zero_variance="drop" to treat such areas as unsampled'


@dataclass(frozen=True, eq=False)
class Observations:
    """Direct estimates `y` and variances `psi` on the model's scale; 0 and ∞ where not used."""

    y: Floats
    psi: Floats
    details: tuple[str, ...]
    notes: tuple[Note, ...]

    @property
    def fitted(self) -> Bools:
        """Which cells the model is fitted to."""
        return np.isfinite(self.psi)


def observe(
    table: AreaTable, scale: Scale, smooth: bool | str, zero_variance: str, context: Context
) -> Observations:
    """Transform the direct estimates, and smooth their variances or replace the zero ones."""
    check_choice("zero_variance", zero_variance, ("smooth", "drop"))
    if not isinstance(smooth, bool | str):
        raise SurveyError(
            f'smooth= must be True, False or a formula like "~log(n)", not {smooth!r}.'
        )
    sampled = ~np.isnan(table.direct)
    # Rounding leaves a variance that should be zero at about 1e-32 of the squared estimate.
    positive = table.variances > (1e-12 * table.direct) ** 2
    fitted = sampled & positive if zero_variance == "drop" else sampled
    if (wrong := fitted & ~scale.allows(table.direct)).any():
        raise SurveyError(
            f"The direct estimates of {table.named(wrong)} are outside the range of the "
            f'{scale.name} scale. For proportions that can be 0 or 1, use transform="arcsine".'
        )
    y, psi = scale.forward(np.where(fitted, table.direct, 0.5), table.variances)
    usable = fitted & positive & (psi > 0)
    zero, details = sampled & ~usable, []
    if zero_variance == "drop":
        fitted = usable
    replaced = fitted if smooth else fitted & zero
    if replaced.any():
        formula = smooth if isinstance(smooth, str) else DEFAULT_FUNCTION
        if table.n is None and not isinstance(smooth, str):
            raise _no_sizes_error(table, zero & fitted)
        psi = np.where(
            replaced, _variance_function(formula, table, psi, usable, fitted, context), psi
        )
        which = "All sampling variances" if smooth else "Sampling variances of zero"
        details.append(f"{which} come from the variance function {formula}")
    remedy = "the model alone predicts it" if zero_variance == "drop" else "a smoothed one is used"
    note = Note(zero, f"the direct estimate has no usable variance, so {remedy}")
    return Observations(
        np.where(fitted, y, 0.0), np.where(fitted, psi, np.inf), tuple(details), (note,)
    )


def _variance_function(
    text: str, table: AreaTable, psi: Floats, usable: Bools, wanted: Bools, context: Context
) -> Floats:
    """A gamma regression with a log link, which unlike a fit to log ψ needs no bias correction."""
    formula, rows = parse_formula(text), table.cells.rows
    if formula.left is not None or formula.random:
        raise SurveyError(f'smooth= takes a one-sided formula such as "~log(n)", not {text!r}.')
    frame = table.frame if table.n is None else table.frame.assign(n=rows.expand(table.n))
    model = encode(formula, frame, context, rows=rows.expand(wanted))
    if (gaps := wanted & ~table.ordered(model.complete)).any():
        raise SurveyError(f"The variables of smooth= are missing for {table.named(gaps)}.")
    x = table.ordered(model.values)
    if usable.sum() <= x.shape[1]:
        raise SurveyError(
            f"The variance function {text} has {counted(x.shape[1], 'coefficient')}, but only "
            f"{counted(usable.sum(), 'area')} with a positive sampling variance. Use larger areas."
        )
    weights = usable * (1.0 if table.df is None else np.clip(table.df, 1, 1e9))
    offset = None if model.offset is None else table.ordered(model.offset)
    family = get_family("Gamma", "log")
    fit = fit_glm(x, np.where(usable, psi, 1.0), weights, family, offset=offset)
    if not fit.convergence.converged:
        raise ConvergenceError(
            f"The variance function {text} did not converge. Simplify smooth=, and look for "
            "extreme sampling variances."
        )
    if (unknown := wanted & ~fit.basis.estimable(x)).any():
        raise SurveyError(
            f"The variance function {text} can't predict {table.named(unknown)}, since no area "
            f"like them has a positive variance. Simplify smooth=, or pass {_DROP}."
        )
    return fit.fitted


def _no_sizes_error(table: AreaTable, zero: Bools) -> SurveyError:
    remedy = 'Give the sample sizes in n=, or a variance function in smooth=, such as "~log(size)"'
    if not zero.any():
        return SurveyError(f"smooth=True models the variances on the sample sizes. {remedy}.")
    return SurveyError(
        f"The sampling variance is zero or missing for {table.named(zero)}, which would make "
        f"their direct estimates count as exact. {remedy}, or pass {_DROP}."
    )
