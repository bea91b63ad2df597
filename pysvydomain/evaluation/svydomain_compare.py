"""`svydomain_compare`."""

import re
from collections.abc import Mapping
from typing import Any

from pysvydomain.errors import SurveyError, check_choice, listing, warn
from pysvydomain.evaluation.alignment import align
from pysvydomain.evaluation.comparison import Comparison
from pysvydomain.evaluation.flags import Limit, Rules
from pysvydomain.evaluation.national import national_gaps
from pysvydomain.results.display import key_columns
from pysvydomain.results.estimate import Estimate
from pysvydomain.smallarea.kinds import borrows, refuse_margins, statistic_of


def svydomain_compare(
    *results: Any,
    direct: str | None = None,
    national: Any = None,
    statistic: str | None = None,
    max_cv: Limit = None,
    min_n: Limit = None,
    level: float = 0.95,
) -> Comparison:
    """Set estimators side by side, and check them against the direct estimates.

    The checks are those of Brown, Chambers, Heady and Heasman (2001). R survey has none.

    Parameters
    ----------
    results
        Two or more results by the same domains, the direct one first. A dict gives them names.
    direct
        The name of the direct estimator, if it is not the first.
    national
        What the domains should add up to: a number, a dict by variable, or the result of
        `svytotal` or `svymean`.
    statistic
        With `national`, "total" or "mean", where the results do not say which they are.
    max_cv, min_n
        Thresholds for publication flags, as in `svydomain_flags`.
    level
        The level of the confidence limits.

    Returns
    -------
    Comparison
        See its `side_by_side`, `cv_gain`, `bias`, `goodness_of_fit`, `national_gap` and `plot`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_compare, svydomain_greg, svydomain_ht
    >>> sample, schools = datasets.load("apisrs"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", fpc="~fpc", data=sample)
    >>> ht = svydomain_ht("~api00", design, "~stype")
    >>> greg = svydomain_greg("api00 ~ api99", design, "~stype", population=schools)
    >>> comparison = svydomain_compare({"HT": ht, "GREG": greg})
    >>> comparison.cv_gain()[["estimator", "domains", "gain"]].round(2)
      estimator  domains  gain
    0      GREG        3  0.96
    """
    named, rules = _named(results), Rules.read(max_cv, min_n)
    if direct is not None and not isinstance(direct, str):
        raise SurveyError(
            "direct= is the name of one of the results. Pass the result itself first."
        )
    direct = next(iter(named)) if direct is None else direct
    check_choice("direct", direct, named)
    if borrows(named[direct]):
        warn(
            f"{direct!r} borrows from other domains and may be biased, but the checks take it for "
            "the direct estimator. Put the direct one first, or name it in direct=."
        )
    kind = _statistic(named, statistic, national)
    if national is not None:
        for result in named.values():
            refuse_margins(result, "The gap to national=")
    frames, remarks = align(named, direct, level)
    gaps = None if national is None else national_gaps(frames, national, kind)
    first = frames[direct]
    variables = listing(first["variable"].unique(), 4, quote=False)
    heading = (
        f"Comparison of {variables} by {' × '.join(key_columns(first))}",
        *(f"{name}: {result.heading[0]}" for name, result in named.items()),
        f"Checked against: {direct}",
        *remarks,
        *rules.describe(),
    )
    frames = {name: rules.apply(frame) for name, frame in frames.items()}
    methods = {name: result.heading for name, result in named.items()}
    return Comparison(heading, direct, level, frames, methods, gaps)


def _named(results: tuple[Any, ...]) -> dict[str, Estimate]:
    given: Any = results[0] if len(results) == 1 else results
    values = list(given.values()) if isinstance(given, Mapping) else given
    if (
        not isinstance(values, list | tuple)
        or len(values) < 2
        or not all(isinstance(value, Estimate) for value in values)
    ):
        raise SurveyError(
            "svydomain_compare needs the results of two or more estimators, as in "
            'svydomain_compare({"direct": hajek, "GREG": greg}).'
        )
    if isinstance(given, Mapping):
        names = list(map(str, given))
    else:
        names = [re.split(r" (?:total |mean |estimate )?of ", x.heading[0])[0] for x in values]
    if len(set(names)) < len(names):
        names = [f"{name} {number}" for number, name in enumerate(names, 1)]
    return dict(zip(names, values, strict=True))


def _statistic(named: Mapping[str, Estimate], given: str | None, national: Any) -> str | None:
    kinds = {kind: name for name, result in named.items() if (kind := statistic_of(result))}
    if len(kinds) > 1:
        raise SurveyError(
            f"{kinds['total']!r} estimates totals and {kinds['mean']!r} means. Give them the same "
            "statistic=."
        )
    found = next(iter(kinds), None)
    if given is None:
        return found
    check_choice("statistic", given, ("total", "mean"))
    if national is None:
        raise SurveyError("statistic= says how the domains add up to national=. Pass that too.")
    if found not in (None, given):
        raise SurveyError(f"statistic={given!r}, but the results are {found}s. Leave it out.")
    return given
