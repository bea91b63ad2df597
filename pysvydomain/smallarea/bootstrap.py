"""A seeded parametric bootstrap whose numbers do not depend on the number of workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.checks import Seed, check_whole
from pysvydomain.errors import ConvergenceError, SurveyError, listing, warn
from pysvydomain.repetition import check_settings, repeat, spawn

REPLICATES = 200
# Makes one replicate from its own generator.
Draw = Callable[[np.random.Generator], Floats]
# Makes a row for each generator, or None for a replicate that failed.
DrawBatch = Callable[[Sequence[np.random.Generator]], Sequence[Floats | None] | Floats]


@dataclass(frozen=True)
class Bootstrap:
    """The user's arguments `replicates`, `seed`, `n_jobs` and `progress`, None where not given."""

    replicates: int | None = None
    seed: Seed = None
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.replicates is not None:
            check_whole("replicates", self.replicates, 2)
        check_settings(self.seed, self.n_jobs, self.progress)

    def refuse_if_given(self, but: Sequence[str] = ()) -> None:
        """For a call that runs no bootstrap, so that no argument is ignored."""
        given = [f"{k}=" for k, value in vars(self).items() if value is not None and k not in but]
        if given:
            raise SurveyError(
                f"Only the bootstrap uses {listing(given, quote=False)}. "
                'Add mse="bootstrap", or leave that out.'
            )

    def run(self, draw: Draw) -> Floats:
        """Stack the replicates. One that raises ConvergenceError is left out, with a warning."""
        return self.run_batches(partial(_one_by_one, draw), 5)

    def run_batches(self, draw: DrawBatch, size: int) -> Floats:
        """The same for a `draw` that makes up to `size` replicates at once."""
        count = self.replicates or REPLICATES
        done = repeat(draw, spawn(self.seed, count), size, self.n_jobs, self.progress, "Bootstrap")
        rows = [row for row in done if row is not None]
        failure = f"The model could not be fitted in {count - len(rows)} of {count} replicates"
        if len(rows) < count / 2:
            raise ConvergenceError(f"{failure} of the bootstrap. Try a simpler model.")
        if len(rows) < count:
            warn(f"{failure} of the bootstrap. The MSE rests on the others, and may be too small.")
        return np.array(rows)


def _one_by_one(draw: Draw, generators: Sequence[np.random.Generator]) -> list[Floats | None]:
    rows: list[Floats | None] = []
    for generator in generators:
        try:
            rows.append(draw(generator))
        except ConvergenceError:
            rows.append(None)
    return rows
