"""Finding the sampled units in the census."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Ints
from pysvydomain.design.columns import Context, first_rows
from pysvydomain.domain.arguments import are_names
from pysvydomain.errors import PopulationError, SurveyError, counted, listing
from pysvydomain.formula import Classifier, as_factor


@dataclass(frozen=True, eq=False)
class Link:
    """The identifiers of the sampled units, in the order of the fit."""

    identifiers: pd.DataFrame

    @classmethod
    def read(cls, spec: Any, sample: pd.DataFrame, rows: Ints, context: Context) -> "Link":
        """Read the identifiers of the `rows` that take part."""
        if not are_names(spec):
            raise SurveyError(
                'link= must name the columns that identify a unit in both tables, as in "~id".'
            )
        classifier = Classifier.of(spec, sample, context, "link")
        if [name.strip("`") for name in classifier.factors] != classifier.columns:
            raise SurveyError(f'link= takes plain columns, as in "~id", not {spec!r}.')
        identifiers = sample[classifier.columns].iloc[rows]
        if (gaps := identifiers.isna().any(axis=1).to_numpy()).any():
            raise SurveyError(
                f"link= is missing in {first_rows(gaps, identifiers)} of the sample. Fill it in, "
                "or leave link= out for census EB."
            )
        if (repeats := identifiers.duplicated(keep=False).to_numpy()).any():
            raise SurveyError(
                f"link= must identify each sampled unit, but is repeated in "
                f"{first_rows(repeats, identifiers)}. Keep one row a unit, or add a column."
            )
        return cls(identifiers)

    def find(self, census: pd.DataFrame) -> Ints:
        """For each row of the census, the sampled unit that it is, or -1."""
        names = list(self.identifiers.columns)
        if absent := [name for name in names if name not in census.columns]:
            raise PopulationError(
                f"The population lacks {listing(absent)}, which link= needs. Its columns are "
                f"{listing(census.columns)}."
            )
        pairs = [_comparable(self.identifiers[name], census[name]) for name in names]
        ours, theirs = (
            pd.MultiIndex.from_arrays(side) if len(side) > 1 else pd.Index(side[0])
            for side in zip(*pairs, strict=True)
        )
        if not ours.is_unique:
            raise SurveyError("link= spells one identifier in two ways in the sample. Use one.")
        return np.asarray(ours.get_indexer(theirs))

    def check(self, matches: Ints, moved: Ints) -> None:
        """Given how many census units each sampled one matched, and how many in another domain."""
        faults = [
            (matches == 0, "no unit of the population", "Correct the identifiers"),
            (matches > 1, "several units of the population", "Give each unit its own identifier"),
            (moved > 0, "a unit of another domain", "Code the domains alike"),
        ]
        for wrong, found, remedy in faults:
            if wrong.any():
                values = self.identifiers[wrong].astype(str).agg(".".join, axis=1)
                raise PopulationError(
                    f"For {counted(wrong.sum(), 'sampled unit')}, link= finds {found}: "
                    f"{listing(sorted(values))}. {remedy}, or leave link= out for census EB."
                )


def _comparable(ours: pd.Series, theirs: pd.Series) -> tuple[Any, Any]:
    """Numbers as they are, and anything else by the keys under which 1, 1.0 and "1" match."""
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        return ours.array, theirs.array
    if all(pd.api.types.is_string_dtype(column) for column in (ours, theirs)):
        return ours.to_numpy(dtype=object), theirs.to_numpy(dtype=object, na_value=None)
    factors = as_factor(ours), as_factor(theirs)
    first, second = (np.array([*f.keys, None], dtype=object)[f.codes] for f in factors)
    return first, second
