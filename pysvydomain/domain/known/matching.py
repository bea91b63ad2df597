"""Finding the sample's cells among the population's."""

import numpy as np

from pysvydomain.design.crossing import Crossing
from pysvydomain.domain.known.population import Population
from pysvydomain.errors import PopulationError, counted, listing
from pysvydomain.formula import loose_label
from pysvydomain.groups import Groups


def place(sample: Crossing, known: Crossing, population: Population, noun: str) -> Crossing:
    """The `known` cells with the sample's rows in them. An error calls a cell by the `noun`."""
    places = known.locate(sample)
    if (places < 0).any():
        raise _absent_error(sample.keep(places < 0), known, population, noun)
    same = np.array_equal(places, np.arange(known.count))
    rows = sample.rows if same else Groups(sample.rows.expand(places, -1), known.count)
    return Crossing(known.keys, rows, sample.unassigned)


def refuse_repeats(known: Crossing, population: Population) -> None:
    """Refuse a table of totals or means that has a cell twice."""
    if (repeated := known.rows.sizes > 1).any():
        raise PopulationError(
            f"{population.form}= must have one row for each {' × '.join(known.keys)}, but has "
            f"several for {listing(known.keep(repeated).labels)}. Combine those rows, or pass "
            "population= if they are units."
        )


def _absent_error(
    absent: Crossing, known: Crossing, population: Population, noun: str
) -> PopulationError:
    count = counted(absent.count, noun)
    message = (
        f"The sample has {count} of {' × '.join(known.keys)} that the {population.what} lacks: "
        f"{listing(absent.labels)}. "
    )
    for name, key in absent.keys.items():
        theirs = known.keys[name].keys
        spellings = {loose_label(label): label for label in theirs}
        for label in sorted({key.keys[code] for code in key.codes if code >= 0} - {*theirs}):
            if (near := spellings.get(loose_label(label))) is not None:
                return PopulationError(
                    f"{message}The {population.what} spells {label!r} as {near!r}. "
                    "Code the two alike."
                )
    return PopulationError(
        f"{message}Add {'it' if absent.count == 1 else 'them'} there, correct the codes, or "
        "leave those rows out with subset()."
    )
