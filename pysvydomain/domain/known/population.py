"""The population as units, counted cells, totals or means."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, first_rows, read_number
from pysvydomain.domain.arguments import are_names
from pysvydomain.errors import FormulaError, PopulationError, SurveyError, listing
from pysvydomain.formula import Classifier, columns_used
from pysvydomain.io.batched.opening import open_source
from pysvydomain.io.batched.source import Source
from pysvydomain.io.frames import as_frame

SIZE_COLUMNS = ("N", "(Intercept)")


@dataclass(frozen=True, eq=False)
class Counts:
    """The argument `counts`, for a population that is read in batches."""

    spec: Spec
    columns: list[str]
    context: Context

    def of(self, frame: pd.DataFrame) -> Floats:
        """The units that each row of a batch stands for."""
        return _sizes(self.spec, frame, "population", self.context)


@dataclass(frozen=True, eq=False)
class Population:
    """The table that the user gave, and how many units each of its rows stands for.

    `counts` is None for single units, and for totals or means with no column `N`. Where the rows
    stay in a `source`, `frame` has only the columns' names, and `batch_counts` replaces `counts`.
    """

    frame: pd.DataFrame
    form: Literal["population", "totals", "means"]
    counts: Floats | None
    source: Source | None = None
    batch_counts: Counts | None = None

    @property
    def is_counted(self) -> bool:
        """Whether a row may stand for several units."""
        return self.counts is not None or self.batch_counts is not None

    def columns_in(self, spec: Spec) -> list[str]:
        """The columns that an argument reads, which are none if it holds the values itself."""
        if not are_names(spec):
            return []
        plain = isinstance(spec, str) and "~" not in spec
        return columns_used([spec] if plain else spec, list(self.frame.columns))

    def tells(self, classifier: Classifier) -> bool:
        """Whether it has the columns that make some classes, or as a table the classes as such."""
        columns = set(self.frame.columns)
        ready_made = not self.has_units and columns >= set(classifier.factors)
        return ready_made or columns >= set(classifier.columns)

    @property
    def has_units(self) -> bool:
        """Whether each unit's values are known, and not only their totals."""
        return self.form == "population"

    @property
    def has_sizes(self) -> bool:
        """Whether the number of units is known."""
        return self.has_units or self.counts is not None

    @property
    def what(self) -> str:
        """Its name in messages."""
        return "population" if self.has_units else f"table of {self.form}"

    def require_units(self, user: str) -> None:
        """Refuse totals and means, for something that needs each unit's values."""
        if not self.has_units:
            raise PopulationError(
                f"{user} needs each unit's values, which {self.form}= does not hold. Pass "
                "population=, with counts= if its rows are cells of equal units."
            )


def read_population(
    population: Any, totals: Any, means: Any, counts: Spec, context: Context
) -> Population | None:
    """Read whichever of the three was given, if any."""
    tables = {"population": population, "totals": totals, "means": means}
    given = [form for form, table in tables.items() if table is not None]
    if len(given) > 1:
        raise SurveyError(
            f"Pass one of population=, totals= and means=, not {'= and '.join(given)}= together."
        )
    if counts is not None and population is None:
        raise SurveyError(
            "counts= goes with population=. A table of totals or means gives its sizes in a "
            "column named N."
        )
    if not given:
        return None
    form: Any = given[0]
    if (source := open_source(population)) is not None:
        return _streamed(source, counts, context)
    frame = as_frame(tables[form], form)
    # A table made by groupby has its domains in the index.
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)
    if not len(frame):
        raise PopulationError(f"{form}= has no rows.")
    if population is None:
        counts = next((name for name in SIZE_COLUMNS if name in frame.columns), None)
    return Population(frame, form, None if counts is None else _sizes(counts, frame, form, context))


def _streamed(source: Source, counts: Spec, context: Context) -> Population:
    population = Population(pd.DataFrame(columns=source.names), "population", None, source)
    if counts is None:
        return population
    if not (columns := population.columns_in(counts)) and not isinstance(counts, str):
        raise SurveyError(
            'The population is read in batches, so counts= must name its column, as in "~n".'
        )
    return replace(population, batch_counts=Counts(counts, columns, context))


def _sizes(spec: Spec, frame: pd.DataFrame, form: str, context: Context) -> Floats:
    argument = "counts" if form == "population" else form
    try:
        sizes = np.array(read_number(spec, frame, context, argument))
    except FormulaError as error:
        raise PopulationError(f"In {form}=: {error}") from error.__cause__
    if (bad := ~(np.isfinite(sizes) & (sizes >= 0))).any():
        name = "counts=" if form == "population" else f"The column {listing([spec])} of {form}="
        raise PopulationError(
            f"{name} is missing, negative or infinite in {first_rows(bad, frame)}. Each row "
            "needs its number of units."
        )
    return sizes
