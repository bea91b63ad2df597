"""What a linear and a logistic predictor both hand on."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.errors import SurveyError, listing
from pysvydomain.models.basis import Basis
from pysvydomain.models.unit.area_rows import AreaRows, only_sampled
from pysvydomain.models.unit.fit import UnitFit
from pysvydomain.models.unit.slopes import NamedTerms
from pysvydomain.smallarea.eblup.sample import Effect, UnitSample
from pysvydomain.smallarea.prediction_errors import PredictionErrors


@dataclass(frozen=True, eq=False)
class Prediction:
    """The domains' totals, missing where the sample can't determine them, and their errors."""

    totals: Floats
    errors: PredictionErrors
    fit: UnitFit
    basis: Basis
    effects: list[Effect]
    shrinkage: Callable[[], Floats]
    details: Sequence[str] = ()


def name_terms(effects: list[Effect]) -> NamedTerms:
    """Call an intercept after its grouping, as "area", and a slope as "area x"."""
    names = [
        [each.name if name == "(Intercept)" else f"{each.name} {name}" for name in each.columns]
        for each in effects
    ]
    if repeated := [name for name, count in Counter(chain(*names)).items() if count > 1]:
        raise SurveyError(
            f"The random terms repeat the effect {listing(repeated)}. Keep it in one of them, and "
            'write a slope without an intercept as "(0 + x | group)".'
        )
    return NamedTerms([each.term for each in effects], names)


def check_identified(
    sample: UnitSample, effects: list[Effect], method: str, y: Floats | None
) -> None:
    """Refuse random intercepts that can't be told from the fixed terms, or from the errors.

    A linear model passes its response `y`, which they must not fit exactly.
    """
    columns = Basis.of(sample.x, np.ones(len(sample.y))).factored(sample.x)
    for effect in effects:
        if "(Intercept)" in effect.columns:
            period = "period" if len(effect.groups.keys) == 1 else "area-period"
            noun = {"area": "area", "time": period}.get(effect.name, f"{effect.name} group")
            rows = AreaRows.of(columns, only_sampled(effect.term.groups), None)
            rows.check_identified(method, noun)
            if y is not None:
                rows.check_inexact(rows.sums(y[None]), y[None])
