"""One trial of a simulation: draw a sample, and run every estimator on it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.design import Design
from pysvydomain.design.selection.sampler import Sampler
from pysvydomain.errors import SurveyError, gathered_warnings, listing
from pysvydomain.evaluation.targets import VALUES, Targets
from pysvydomain.groups import Groups
from pysvydomain.results.estimate import Estimate

# What an awkward sample can cause. Anything else is a fault in the code, and stops the run.
FAILURES = (ValueError, ArithmeticError)
# An estimator's name, "failure" or "warning", and the message.
Event = tuple[str, str, str]


@dataclass(frozen=True, eq=False)
class Estimator:
    """A user's function, which gives a sequence of results if it has `several` names."""

    names: tuple[str, ...]
    function: Callable[..., Any]
    several: bool
    takes_rng: bool


def read_estimators(estimators: Any) -> tuple[Estimator, ...]:
    """Check the user's dict of functions."""
    example = '{"HT": lambda design: svydomain_ht("~y", design, "~region")}'
    if not isinstance(estimators, Mapping) or not estimators:
        raise SurveyError(f"estimators= must be a dict of names and functions, as in {example}.")
    found = []
    for key, function in estimators.items():
        names = key if isinstance(key, tuple) else (key,)
        if not (callable(function) and names and all(isinstance(name, str) for name in names)):
            raise SurveyError(
                f"estimators= needs a name and a function of the design, as in {example}, but has "
                f"{key!r} with a {type(function).__name__}."
            )
        takes_rng = "rng" in inspect.signature(function).parameters
        found.append(Estimator(names, function, isinstance(key, tuple), takes_rng))
    every = [name for estimator in found for name in estimator.names]
    if repeated := sorted({name for name in every if every.count(name) > 1}):
        raise SurveyError(f"estimators= uses {listing(repeated)} twice. Give each its own name.")
    return tuple(found)


@dataclass(frozen=True, eq=False)
class Trial:
    """The estimators × `VALUES` × targets of one sample, and its rows in each domain."""

    values: Floats
    n: Ints
    events: tuple[Event, ...]


@dataclass(frozen=True, eq=False)
class Trials:
    """All that a worker needs. `domains` sorts the population's rows."""

    sampler: Sampler
    domains: Groups
    targets: Targets
    estimators: tuple[Estimator, ...]
    level: float

    def __call__(self, generators: Sequence[np.random.Generator]) -> list[Trial]:
        return [self._trial(rng) for rng in generators]

    def _trial(self, rng: np.random.Generator) -> Trial:
        rows, units = self.sampler.select(rng)
        design = self.sampler.design(rows, units) if len(rows) else None
        # The same for all estimators, so that adding one leaves the others' numbers alone.
        seed = int(rng.integers(2**63))
        values: list[Floats] = []
        events: list[Event] = []
        for estimator in self.estimators:
            results, happened = self._attempt(estimator, design, seed)
            events += [(name, *event) for name in estimator.names for event in happened]
            values += self._values(estimator, results)
        n = Groups(self.domains.codes[rows], self.domains.count).sizes
        return Trial(np.array(values), n, tuple(events))

    def _attempt(
        self, estimator: Estimator, design: Design | None, seed: int
    ) -> tuple[list[Any] | None, list[tuple[str, str]]]:
        if design is None:
            return None, [("failure", "The Poisson sample is empty.")]
        warned: list[str] = []
        token = gathered_warnings.set(warned)
        try:
            more = {"rng": np.random.default_rng(seed)} if estimator.takes_rng else {}
            given = estimator.function(design, **more)
            listed = given if estimator.several and isinstance(given, list | tuple) else [given]
            # Variances are lazy, so making the frame can fail too.
            results = [r.to_frame(self.level) if isinstance(r, Estimate) else r for r in listed]
        except FAILURES as error:
            return None, [("failure", f"{type(error).__name__}: {error}")]
        finally:
            gathered_warnings.reset(token)
        return results, [("warning", message) for message in dict.fromkeys(warned)]

    def _values(self, estimator: Estimator, results: list[Any] | None) -> list[Floats]:
        names = estimator.names
        if results is None:
            return [np.full((len(VALUES), self.targets.count), np.nan)] * len(names)
        if len(results) != len(names):
            raise SurveyError(
                f"The function for {listing(names)} must return a list with a result for each of "
                f"these {len(names)} names, but it gave {len(results)}."
            )
        pairs = zip(names, results, strict=True)
        return [self.targets.read(result, f"The result of {name!r}") for name, result in pairs]
