"""`svyhist` and `svyboxplot`."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.domains import read_domains, require_domains, whole
from pysvydomain.errors import SurveyError, counted
from pysvydomain.groups import Groups
from pysvydomain.report import canvas
from pysvydomain.report.bins import bin_totals, read_breaks
from pysvydomain.results.display import row_labels
from pysvydomain.survey.arguments import read_measurements
from pysvydomain.variance.quantiles import Distributions

MOST_BOXES = 200


def svyhist(
    formula: Spec,
    design: Design,
    breaks: Any = "Sturges",
    include_lowest: bool = True,
    right: bool = True,
    xlab: str | None = None,
    main: str | None = None,
    probability: bool = True,
    freq: bool | None = None,
    *,
    ax: Any = None,
    context: Context = None,
) -> Any:
    """Draw a weighted histogram, as R's `svyhist` does. It needs the `plot` extra.

    Parameters
    ----------
    formula, design, context
        One numeric variable, as for `svymean`. The plot counts any missing values under its axis.
    breaks
        "Sturges", "Scott" or "FD", a rough number of bins, or their edges. The rules ignore the
        weights, as in R.
    include_lowest, right
        Whether the outermost bin holds both its edges, and whether bins hold their right edge.
    xlab, main
        The label of the axis, and the title.
    probability, freq
        Densities, or with `probability=False` or `freq=True` the population in each bin.
    ax
        matplotlib axes to draw on.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svyhist
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", data=datasets.load("apistrat"))
    >>> ax = svyhist("~enroll", design, freq=True)
    >>> [round(bar.get_height()) for bar in ax.patches[:3]]
    [3486, 1871, 444]
    """
    freq = not probability if freq is None else freq
    check_flags(include_lowest=include_lowest, right=right, probability=probability, freq=freq)
    name, values, used, remark = _measurement(formula, design, context, "svyhist")
    edges = read_breaks(breaks, values[used])
    totals = bin_totals(values[used], design.row_weights[used], edges, right, include_lowest)
    widths = np.diff(edges)
    title = f"Weighted histogram of {name}" if main is None else main
    result, (axis,) = _open(ax, title, main, (6.4, 4.4))
    heights = totals if freq else totals / totals.sum() / widths
    look = {"color": canvas.PALE, "edgecolor": canvas.BLUE, "linewidth": 0.8}
    axis.bar(edges[:-1], heights, widths, align="edge", **look)
    below = (name if xlab is None else xlab) + (f"\n({remark})" if remark else "")
    canvas.finish(axis, below, "estimated number" if freq else "density", grid="y")
    return result


def svyboxplot(
    formula: str,
    design: Design,
    all_outliers: bool = False,
    *,
    xlab: str | None = None,
    main: str | None = None,
    ax: Any = None,
    context: Context = None,
) -> Any:
    """Draw weighted box plots, as R's `svyboxplot` does. It needs the `plot` extra.

    The boxes lie on their side, and show the quartiles of `svyquantile`. A whisker ends at the
    extreme value or 1.5 box lengths out, whichever is nearer.

    Parameters
    ----------
    formula
        `"y ~ group"`, `"y ~ a + b"` for a crossing, or `"y ~ 1"` for one box.
    design, context
        As for `svymean`. The plot counts any missing values under its axis.
    all_outliers
        Whether to draw every value beyond the whiskers, or only the two extremes.
    xlab, main, ax
        As for `svyhist`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from pysvydomain import datasets, svyboxplot, svydesign
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", data=datasets.load("apistrat"))
    >>> [text.get_text() for text in svyboxplot("enroll ~ stype", design).get_yticklabels()]
    ['E', 'H', 'M']
    """
    check_flags(all_outliers=all_outliers)
    left, right = _sides(formula)
    name, values, used, remark = _measurement(f"~{left}", design, context, "svyboxplot")
    groups = whole(design)
    if right.strip() != "1":
        groups = require_domains(read_domains(f"~{right}", design, context, "formula"))
    if groups.count > MOST_BOXES:
        raise SurveyError(
            f"{groups.count:,} boxes can't be read; the most is {MOST_BOXES}. Group the values "
            "with cut(), or plot the medians from svyby(..., svyquantile)."
        )
    names = row_labels(groups.table(), list(groups.keys)) if groups.keys else [""]
    title = f"Weighted box plot of {name}" if main is None else main
    result, (axis,) = _open(
        ax, title, main, (6.4, 2 + max(min(0.5 * len(names), 3), len(names) / 6))
    )
    _boxes(axis, values, design.row_weights, groups.rows.where(used), all_outliers)
    axis.set_yticks(range(len(names)), list(map(canvas.short, names)), fontsize=9, **canvas.PLAIN)
    axis.set_ylim(len(names) - 0.4, -0.6)
    strays = (used & ~groups.rows.inside).sum()
    remarks = [remark] * bool(remark) + [f"{counted(strays, 'row')} in no group"] * bool(strays)
    below = (name if xlab is None else xlab) + (f"\n({'; '.join(remarks)})" if remarks else "")
    canvas.finish(axis, below, " × ".join(groups.keys), grid="x")
    return result


def _boxes(ax: Any, values: Floats, weights: Floats, groups: Groups, all_outliers: bool) -> None:
    shares = np.array([[0.25], [0.5], [0.75]])
    first, median, third = Distributions.of(values, weights, groups).quantiles(shares)
    least, most = np.full((2, groups.count), np.nan)
    codes, values = groups.codes[groups.inside], values[groups.inside]
    np.fmin.at(least, codes, values)
    np.fmax.at(most, codes, values)
    low = np.maximum(least, first - 1.5 * (third - first))
    high = np.minimum(most, third + 1.5 * (third - first))
    beyond = (values < low[codes]) | (values > high[codes])
    if not all_outliers:
        beyond &= (values == least[codes]) | (values == most[codes])
    at = np.flatnonzero(~np.isnan(median))
    ax.hlines(at, low[at], high[at], color=canvas.BLUE, linewidth=1.2, zorder=1)
    look = {"color": canvas.PALE, "edgecolor": canvas.BLUE, "zorder": 2}
    ax.barh(at, (third - first)[at], 0.6, first[at], **look)
    ax.vlines(median[at], at - 0.3, at + 0.3, color="black", linewidth=1.6, zorder=3)
    ax.plot(values[beyond], codes[beyond], "o", color=canvas.ORANGE, markersize=4, fillstyle="none")
    ax.use_sticky_edges = False


def _measurement(
    formula: Spec, design: Design, context: Context, verb: str
) -> tuple[str, Floats, Bools, str]:
    """The variable's name and values, the rows that take part, and a remark on the others."""
    outcomes = read_measurements(formula, check_design(design), context, verb)
    if len(outcomes) != 1:
        raise SurveyError(f"{verb} draws one variable, not {len(outcomes)}. Call it for each.")
    (y,) = outcomes
    used, missing = design.active & ~y.missing, (design.active & y.missing).sum()
    if not design.row_weights[used].sum() > 0:
        raise SurveyError(f"No row with a weight has a value of {y.name!r}. Check the subset.")
    return y.name, y.values(), used, f"{counted(missing, 'missing value')} left out" * bool(missing)


def _sides(formula: Any) -> tuple[str, str]:
    left, _, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not (left.strip() and right.strip()):
        raise SurveyError(f'svyboxplot needs a formula "y ~ group" or "y ~ 1", not {formula!r}.')
    return left, right


def _open(
    ax: Any, title: str, main: str | None, size: tuple[float, float]
) -> tuple[Any, list[Any]]:
    result, axes = canvas.open_axes(ax, 1, title, size)
    if main is not None and result is ax:
        axes[0].set_title(main, **canvas.PLAIN)
    return result, axes
