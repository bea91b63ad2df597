"""Sample sizes by stratum or domain: `allocate` and `sample_size`."""

from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.selection.reading import (
    as_series,
    by_cell,
    read_cells,
    read_complete,
    read_frame,
    read_one,
)
from pysvydomain.errors import SurveyError, check_choice, listing, warn
from pysvydomain.groups import Groups

METHODS = ("proportional", "equal", "neyman", "power")


def allocate(
    population: Any,
    n: int,
    strata: Spec,
    method: str = "proportional",
    *,
    y: Spec = None,
    power: float | None = None,
    minimum: int = 2,
    context: Context = None,
) -> pd.Series:
    """Share a sample among strata. R's survey package has no equivalent.

    No stratum gets more than its units or fewer than `minimum`. The others share the rest by the
    method's rule, and the largest remainders are rounded up.

    Parameters
    ----------
    population
        The frame, with a row for each unit to be drawn.
    n
        The size of the whole sample.
    strata
        The stratum variable, or several to be crossed.
    method
        Shares in proportion to: N_h for `"proportional"`; 1 for `"equal"`; N_h S_h for `"neyman"`;
        and for `"power"`, Y_h^power S_h / Ȳ_h (Bankier 1988), or N_h^power if there is no `y`.
    y
        The variable whose standard deviation S_h, total Y_h and mean Ȳ_h are meant.
    power
        From 0, for about equal CVs, to 1, for Neyman's allocation. By default 0.5.
    minimum
        The least sample of a stratum. Two allow its variance to be estimated.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    pandas.Series
        Whole numbers that add up to `n`, for `SamplingPlan`.

    Examples
    --------
    >>> from pysvydomain import allocate, datasets
    >>> allocate(datasets.load("apipop"), 200, "~stype", "neyman", y="~api.stu").to_dict()
    {'E': 88, 'H': 59, 'M': 53}
    """
    check_choice("method", method, METHODS)
    check_whole("n", n, 1)
    check_whole("minimum", minimum, 1)
    if y is None and method == "neyman":
        raise SurveyError('method="neyman" needs y=, the variable whose total is to be precise.')
    if y is not None and method not in ("neyman", "power"):
        raise SurveyError('y= goes with method="neyman" or "power". Choose one, or leave y= out.')
    if power is not None and method != "power":
        raise SurveyError('power= goes with method="power". Choose that, or leave power= out.')
    if power is not None and not (isinstance(power, int | float) and 0 <= power <= 1):
        raise SurveyError(f"power= must be a number from 0 to 1, not {power!r}.")
    frame = read_frame(population)
    cells = read_cells(strata, frame, context, "strata")
    sizes, least = cells.rows.sizes, np.minimum(cells.rows.sizes, minimum)
    if not least.sum() <= n <= sizes.sum():
        raise SurveyError(
            f"n= must be from {least.sum():,}, which gives each of the {cells.count:,} strata its "
            f"minimum= of {minimum}, to the population's {sizes.sum():,} rows, not {n:,}."
        )
    exponent = {"equal": 0.0, "power": 0.5 if power is None else power}.get(method, 1.0)
    shares = sizes.astype(float) ** exponent
    if y is not None:
        means, variances = _moments(read_one(y, frame, context, "y"), cells.rows)
        shares *= np.sqrt(variances)
        if method == "power":
            _refuse_zero_means(means, variances, cells, "y")
            shares *= np.where(variances > 0, np.abs(means), 1.0) ** (exponent - 1)
    return as_series(_apportion(n, shares, least, sizes), cells)


def sample_size(
    formula: Spec,
    population: Any,
    domain: Spec,
    cv: Any,
    *,
    deff: Any = 1.0,
    response_rate: Any = 1.0,
    minimum: int = 2,
    context: Context = None,
) -> pd.Series:
    """The sample that each domain needs for a target CV. R's survey package has no equivalent.

    It is the least n for which deff (1/n − 1/N) S² ≤ (cv Ȳ)², divided by the response rate: the
    size for a direct estimate of the domain's mean or total.

    Parameters
    ----------
    formula
        A numeric or logical variable that stands in for the outcome, such as last year's value.
        With several, every one meets the target.
    population
        The frame, with a row for each unit.
    domain
        The domain variable, or several to be crossed. None is the whole population.
    cv, deff, response_rate
        The target, as a fraction; the variance relative to a simple random sample's; and the share
        expected to respond. Each is one number, or a dict or series by domain.
    minimum
        The least sample of a domain.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    pandas.Series
        Whole numbers, for a `SamplingPlan` with the domains as strata.

    Examples
    --------
    >>> from pysvydomain import datasets, sample_size
    >>> sample_size("~api99", datasets.load("apipop"), "~stype", cv=0.02).to_dict()
    {'E': 115, 'H': 70, 'M': 90}
    """
    check_whole("minimum", minimum, 1)
    frame = read_frame(population)
    cells = read_cells(domain, frame, context, "domain", complete=False)
    target = _positive(cv, cells, "cv", 1.0)
    effects = _positive(deff, cells, "deff", np.inf)
    rates = _positive(response_rate, cells, "response_rate", 1.0)
    sizes, needed = cells.rows.sizes, np.zeros(cells.count)
    for name, values in read_complete(formula, frame, context, "formula").items():
        means, variances = _moments(values, cells.rows)
        _refuse_zero_means(means, variances, cells, repr(name))
        spread = effects * variances
        allowed = np.where(spread > 0, (target * means) ** 2, 1.0)
        needed = np.maximum(needed, spread / (allowed + spread / sizes))
    wanted = np.maximum(np.ceil(needed / rates - 1e-9), minimum)
    if (short := needed / rates > sizes * (1 + 1e-9)).any():
        warn(
            f"At this response rate even a census misses the target in "
            f"{listing(cells.keep(short).labels)}. The sample there is the whole domain."
        )
    return as_series(np.minimum(wanted, sizes).astype(int), cells)


def _moments(values: Floats, cells: Groups) -> tuple[Floats, Floats]:
    """Each cell's mean and S². A constant has exactly no variance."""
    origins = cells.pick(values)
    values = values - cells.expand(origins)
    means = cells.sum(values) / cells.sizes
    squares = cells.sum((values - cells.expand(means)) ** 2)
    return origins + means, squares / np.maximum(cells.sizes - 1, 1)


def _refuse_zero_means(means: Floats, variances: Floats, cells: Crossing, name: str) -> None:
    if (zero := np.abs(means) < 1e-12 * np.sqrt(variances)).any():
        raise SurveyError(
            f"The mean of {name} is zero in {listing(cells.keep(zero).labels)}, so it has no CV "
            "there. Use a variable that is positive."
        )


def _positive(given: Any, cells: Crossing, argument: str, most: float) -> Floats:
    values = by_cell(given, cells, argument)
    if (wrong := ~((values > 0) & (values <= most) & np.isfinite(values))).any():
        limit = " and at most 1, as in 0.1 for 10 %" if most == 1 else ""
        raise SurveyError(f"{argument}= must be above 0{limit}, not {values[wrong][0]:g}.")
    return values


def _apportion(n: int, shares: Floats, least: Ints, most: Ints) -> Ints:
    """Round clip(λ shares, least, most), with the λ for which that adds up to n."""
    # A stratum with no share gets more than its minimum only once all others are full.
    shares = np.maximum(shares / (shares.max() or 1.0), 1e-40 * most)
    low, high = 0.5, 2e40
    for _ in range(100):
        middle = np.sqrt(low * high)
        low, high = (
            (middle, high) if np.clip(middle * shares, least, most).sum() < n else (low, middle)
        )
    exact = np.clip(high * shares, least, most).round(9)
    whole = np.floor(exact).astype(int)
    whole[np.argsort(whole - exact, kind="stable")[: n - whole.sum()]] += 1
    return whole
