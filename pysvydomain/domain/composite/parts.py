"""Some of a model's outcomes as a model of their own, so that each can have its own blend."""

from collections.abc import Callable

from pysvydomain.arrays import Floats
from pysvydomain.domain.greg.assisted import Assisted, ModelEffect
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.results.layout import Note
from pysvydomain.variance.replicates import ReplicateWeights


class Part(Assisted):
    """A run of the outcomes of a fit. All parts of one fit share its replicate refits."""

    def __init__(
        self, whole: Assisted, chosen: slice, refits: Callable[[], tuple[Floats, Floats]]
    ) -> None:
        self.whole, self.chosen, self.refits = whole, chosen, refits
        self.rows, self.domains, self.cells = whole.rows, whole.domains, whole.cells
        self.outcomes, self.predicted = whole.outcomes[chosen], whole.predicted[chosen]

    def residuals(self, outcome: int) -> Floats:
        return self.whole.residuals(self.chosen.start + outcome)

    def effect(self, outcome: int, factors: Floats) -> ModelEffect:
        return self.whole.effect(self.chosen.start + outcome, factors)

    def g_effect(self, factors: Floats) -> ModelEffect | None:
        return self.whole.g_effect(factors)

    def refit(self, replicates: ReplicateWeights) -> tuple[Floats, Floats]:
        """The refits under the design's replicates, which are the only ones asked for."""
        predicted, residuals = self.refits()
        return predicted[:, self.chosen], residuals[:, self.chosen]

    def fitted_model(self) -> FittedModel:
        return self.whole.fitted_model()

    def notes(self) -> list[Note]:
        count = self.domains.count
        rows = slice(self.chosen.start * count, self.chosen.stop * count)
        return [Note(note.rows[rows], note.text, note.interval) for note in self.whole.notes()]
