"""Estimated distribution functions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.errors import counted, listing
from pysvydomain.results.reportable import Reportable
from pysvydomain.variance.quantiles import Distributions


@dataclass(frozen=True, eq=False, repr=False)
class StepFunction:
    """The estimated share of the population at or below a value. Call it with one or many."""

    name: str
    knots: Floats
    shares: Floats

    @classmethod
    def of(cls, name: str, distribution: Distributions) -> "StepFunction":
        """From the distribution in a single domain."""
        last_of_ties = np.diff(distribution.values, append=np.inf) > 0
        knots, shares = distribution.values[last_of_ties], distribution.shares[last_of_ties]
        knots.setflags(write=False)
        shares.setflags(write=False)
        return cls(name, knots, shares)

    def __call__(self, at: Any) -> Any:
        at = np.asarray(at, dtype=float)
        below = np.searchsorted(self.knots, at, side="right")
        shares = np.where(np.isnan(at), np.nan, np.where(below > 0, self.shares[below - 1], 0.0))
        return shares if at.ndim else float(shares)

    def to_frame(self) -> pd.DataFrame:
        """One row for each step: the `value`, and the `share` at or below it."""
        return pd.DataFrame({"value": self.knots, "share": self.shares}, copy=True)

    def plot(self, ax: Any = None) -> Any:
        """Draw the steps, and return the matplotlib axes. It needs the `plot` extra."""
        from pysvydomain.report.curves import plot_steps

        return plot_steps([self], ax)

    def __repr__(self) -> str:
        steps = counted(len(self.knots), "step")
        return f"{self.name}: {steps} from {self.knots[0]:,.6g} to {self.knots[-1]:,.6g}"


@dataclass(frozen=True, eq=False, repr=False)
class StepFunctions(Mapping[str, StepFunction], Reportable):
    """The distribution functions of some variables, by name or by position."""

    functions: tuple[StepFunction, ...]
    details: tuple[str, ...] = ()

    def __getitem__(self, key: str | int) -> StepFunction:
        if isinstance(key, int):
            return self.functions[key]
        for function in self.functions:
            if function.name == key:
                return function
        raise KeyError(f"{key!r} is not one of {listing(self)}.")

    def __iter__(self) -> Iterator[str]:
        return (function.name for function in self.functions)

    def __len__(self) -> int:
        return len(self.functions)

    @property
    def heading(self) -> tuple[str, ...]:
        """What was estimated, and which rows were left out."""
        return ("Weighted distribution functions", *self.details)

    def to_frame(self) -> pd.DataFrame:
        """One row for each `variable` and step: the `value`, and the `share` at or below it."""
        parts = {name: function.to_frame() for name, function in self.items()}
        return pd.concat(parts, names=["variable"]).reset_index(0).reset_index(drop=True)

    def plot(self, ax: Any = None) -> Any:
        """Draw the steps, and return the matplotlib axes. It needs the `plot` extra."""
        from pysvydomain.report.curves import plot_steps

        return plot_steps(self.functions, ax)

    def __repr__(self) -> str:
        return "\n  ".join([*self.heading, *map(repr, self.functions)])
