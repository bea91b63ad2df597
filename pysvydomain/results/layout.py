"""What each estimate of a result is called, and what is known of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, Ints
from pysvydomain.design.crossing import Crossing
from pysvydomain.errors import SurveyError, listing, suggestion
from pysvydomain.lazy import Lazy

RESULT_COLUMNS = (
    "variable", "estimate", "se", "ci_low", "ci_high", "cv", "df", "n", "note", "N", "deff",
)  # fmt: skip
FAILED_REPLICATES = "undefined in some replicates, which its standard error leaves out"
NO_DF = "no degrees of freedom, as no stratum has two of its"


@dataclass(frozen=True, eq=False)
class Layout:
    """R's name for each estimate, and the columns that identify it in the frame."""

    names: Lazy[list[str]]
    columns: Lazy[pd.DataFrame]
    # Whether estimates may share rows in ways that the domain columns don't show.
    overlapping: bool = False

    @classmethod
    def of(cls, variables: Sequence[str]) -> "Layout":
        """One estimate for each variable, with no domains."""
        return cls(Lazy.of(list(variables)), Lazy(lambda: pd.DataFrame({"variable": variables})))

    @classmethod
    def grid(cls, domains: Crossing, variables: Sequence[str]) -> "Layout":
        """Each variable in each domain, the domains varying fastest."""
        if not domains.keys:
            return cls.of(variables)
        if taken := [name for name in domains.keys if name in RESULT_COLUMNS]:
            raise SurveyError(
                f"A domain column can't be called {listing(taken)}, because results have a column "
                "of that name. Rename it in the data."
            )

        def names() -> list[str]:
            if len(variables) == 1:
                return domains.labels
            return [f"{label}:{variable}" for variable in variables for label in domains.labels]

        def columns() -> pd.DataFrame:
            table = domains.table().take(np.tile(np.arange(domains.count), len(variables)))
            return table.reset_index(drop=True).assign(variable=np.repeat(variables, domains.count))

        return cls(Lazy(names), Lazy(columns))

    @cached_property
    def index(self) -> pd.Index:
        """The names as pandas holds them. Hand out copies, since an index can be renamed."""
        return pd.Index(self.names())

    def positions(self, parm: Any) -> Ints:
        """Where the estimates stand that `parm` gives by name or by position."""
        names = self.names()
        positions = []
        for item in [parm] if np.ndim(parm) == 0 else parm:
            if isinstance(item, int | np.integer) and 0 <= item < len(names):
                positions.append(int(item))
            elif item in names:
                positions.append(names.index(item))
            else:
                raise SurveyError(
                    f"parm= has {item!r}, which is neither a position from 0 to {len(names) - 1} "
                    f"nor one of {listing(names)}.{suggestion(str(item), names)}"
                )
        return np.array(positions, dtype=int)


@dataclass(frozen=True, eq=False)
class Note:
    """Why some estimates need care. Without `interval`, they get no confidence limits."""

    rows: Bools
    text: str
    interval: bool = True


@dataclass(frozen=True, eq=False)
class Facts:
    """For each estimate: the rows that took part, its degrees of freedom, and any warnings.

    Attributes
    ----------
    sizes : the known population sizes, where there are any.
    whole : where the estimate is a proportion or a count, the value that 100 % would be; else NaN.
    """

    n: Ints
    df: Floats
    notes: tuple[Note, ...] = ()
    sizes: Floats | None = None
    whole: Floats | None = None

    def texts(self) -> list[str]:
        """Each estimate's notes, joined."""
        texts = np.full(len(self.n), "", dtype=object)
        for note in self.notes:
            texts[note.rows & (texts != "")] += "; "
            texts[note.rows] += note.text
        return texts.tolist()

    def with_df(self, rows: Bools, df: Floats) -> "Facts":
        """The same facts, where some estimates have degrees of freedom from elsewhere."""
        notes = tuple(
            replace(note, rows=note.rows & ~rows) if note.text.startswith(NO_DF) else note
            for note in self.notes
        )
        return replace(self, df=np.where(rows, df, self.df), notes=notes)

    def without_interval(self) -> Bools:
        """Which estimates get no confidence limits."""
        barred = [note.rows for note in self.notes if not note.interval]
        return np.logical_or.reduce([np.zeros(len(self.n), dtype=bool), *barred])
