"""The post-stratifications, rakings and calibrations that an R design lists in `postStrata`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.errors import DesignError
from pysvydomain.groups import Groups
from pysvydomain.io.r_objects import RValue
from pysvydomain.variance.engine import Residualizer
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.weighting.residuals import Backfitting, Regression


@dataclass(frozen=True, eq=False)
class SavedStep:
    """A step taken in R, of which the file keeps only what the variance needs.

    `before` holds the design weights, since the weights between steps are not all kept.
    """

    name: str
    before: Floats
    residualizer: Residualizer

    def residuals(self, influence: Influence) -> Influence:
        return self.residualizer.residuals(influence)

    def redo(self, replicates: ReplicateWeights) -> ReplicateWeights:
        raise DesignError(
            f"This design was {self.name} in R, and its file does not say how to repeat that in "
            "replicates. Save it from before that step, and take the step here."
        )


def saved_adjustments(saved: RValue, rows: int, source: str) -> tuple[SavedStep, ...]:
    """The steps in order, for a design that has been padded to `rows`."""
    steps: list[tuple[str, Residualizer]] = []
    for step in saved["postStrata"].value or []:
        if "greg_calibration" in step.classes:
            steps.append(("calibrated", _calibration(step, rows, source)))
        elif "raking" in step.classes:
            margins = tuple(_cells(margin, rows) for margin in step.value)
            weights = tuple(_padded(margin.attribute("weights"), rows) for margin in step.value)
            steps.append(("raked", Backfitting(margins, weights)))
        elif step.attribute("weights").value is not None:
            steps.append(("post-stratified", _post_stratification(step, rows)))
        else:
            raise _refusal(f"an adjustment of class {step.classes}", "", source)
    if not steps:
        return ()
    with np.errstate(divide="ignore"):
        before = 1 / saved["allprob"].matrix().prod(axis=1)
    before = np.pad(before, (0, rows - len(before)))
    return tuple(SavedStep(name, before, residualizer) for name, residualizer in steps)


def _post_stratification(step: RValue, rows: int) -> Regression:
    columns, after = _cells(step, rows).matrix(), _padded(step.attribute("weights"), rows)
    old = step.attribute("oldweights")
    fitting = np.ones(rows) if old.value is None else _padded(old, rows)
    return Regression(columns, columns, fitting, after)


def _calibration(step: RValue, rows: int, source: str) -> Regression:
    """The file holds the QR decomposition of the weighted columns, and a divisor for each row."""
    from scipy.linalg import lapack

    if step["stage"].tolist() != [0]:
        raise _refusal("a calibration within clusters (stage=)", "", source)
    qr = step["qr"]
    if qr["qraux"].value is None or qr.attribute("useLAPACK").tolist() == [True]:
        raise _refusal("a sparse calibration", ", or calibrate in R with sparse=FALSE", source)
    rank = int(qr["rank"].numbers()[0])
    reflectors, leads = qr["qr"].matrix()[:, :rank], qr["qraux"].numbers()[:rank]
    if rank == len(reflectors):
        basis = np.eye(rank)
    else:
        # LINPACK keeps the first entry of each Householder vector apart; LAPACK scales it to one.
        basis = lapack.dorgqr(reflectors / np.where(leads == 0, 1.0, leads), leads)[0]
    basis = np.pad(basis, ((0, rows - len(basis)), (0, 0)))
    return Regression(basis, basis, np.ones(rows), _padded(step["w"], rows))


def _cells(index: RValue, rows: int) -> Groups:
    codes, distinct = pd.factorize(index.numbers())
    return Groups(np.pad(codes, (0, rows - len(codes)), constant_values=-1), len(distinct))


def _padded(weights: RValue, rows: int) -> Floats:
    return np.pad(np.nan_to_num(weights.numbers()), (0, rows - len(weights.value)))


def _refusal(what: str, other_way: str, source: str) -> DesignError:
    return DesignError(
        f"The design in {source} has {what}, which can't be carried over. Save it from before "
        f"that step and use calibrate here{other_way}."
    )
