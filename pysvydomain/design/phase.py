"""One phase of a two-phase sample: its stages and their probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec, first_rows, read_factors, read_numbers
from pysvydomain.design.fpc import apply_fpc
from pysvydomain.design.pps_options import JointProbabilities, PoissonSampling
from pysvydomain.design.sampling import Stage, build_stages
from pysvydomain.design.sampling_weights import read_weights
from pysvydomain.design.svydesign import read_labels
from pysvydomain.errors import DesignError, counted, listing, warn
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class PhaseArguments:
    """What the user says of one phase."""

    id: Spec
    strata: Spec
    probs: Spec
    weights: Spec
    fpc: Spec

    def of_rows(self, chosen: Bools) -> "PhaseArguments":
        """Cut the arguments that hold a value for each row down to some rows."""

        def cut(spec: Spec) -> Spec:
            if isinstance(spec, str) or np.shape(spec)[:1] != chosen.shape:
                return spec
            by_position = not isinstance(spec, pd.Series | pd.DataFrame)
            return np.asarray(spec)[chosen] if by_position else spec.loc[chosen]

        return PhaseArguments(**{name: cut(spec) for name, spec in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Phase:
    """The stages of a phase, over the rows that it drew.

    Attributes
    ----------
    probabilities : by row, for each term of `probs` or `weights`, or else for each stage.
        Empty if nothing is known.
    text : the phase in words.
    pps : how the units were drawn, if not by simple random sampling.
    """

    stages: tuple[Stage, ...]
    probabilities: Mapping[str, Floats]
    text: str
    pps: JointProbabilities | PoissonSampling | None = None

    @property
    def weights(self) -> Floats:
        """The inverse of each row's probability in this phase."""
        rows = len(self.stages[0].clusters.groups.codes)
        return 1 / np.prod([np.ones(rows), *self.probabilities.values()], axis=0)


def read_phase(
    arguments: PhaseArguments,
    data: pd.DataFrame,
    context: Context,
    counted_fpc: Mapping[str, Floats] | None = None,
) -> Phase:
    """Read a phase. `counted_fpc` serves where the user gave no `fpc`."""
    ids = read_labels(arguments.id, data, context, "id")
    strata = read_labels(arguments.strata, data, context, "strata")
    stages = build_stages(ids, strata, len(data), check_strata=False)
    words = [f"units {', '.join(ids)}"] * bool(ids) + [f"strata {', '.join(strata)}"] * bool(strata)
    if fpc := read_numbers(arguments.fpc, data, context, "fpc"):
        stages, reading = apply_fpc(stages, fpc, data)
        words.append(f"fpc {reading}")
    elif counted_fpc:
        stages, _ = apply_fpc(stages, counted_fpc, data)
        words.append("fpc counted in phase 1")
    probabilities = _given_probabilities(arguments, data, context)
    if probabilities:
        kind = "weights" if arguments.probs is None else "probs"
        words.append(f"{kind} {' × '.join(probabilities)}")
    else:
        probabilities = {
            f"stage {number}": stage.clusters.groups.expand(stage.fractions)
            for number, stage in enumerate(stages, 1)
            if stage.fractions is not None
        }
    if not all(values.all() for values in probabilities.values()):
        raise DesignError(
            "fpc gives a fraction of zero, from which no weight follows. Pass probs=."
        )
    if not probabilities:
        words.append("from an infinite population, so totals refer to phase 1")
    return Phase(stages, probabilities, "; ".join(words))


def count_in_first_phase(
    second: PhaseArguments, data: pd.DataFrame, chosen: Bools, context: Context
) -> dict[str, Floats] | None:
    """For each stage of phase 2, how many units each chosen row's stratum had to draw from.

    None if the units or strata are not known for all of phase 1.
    """
    ids = read_factors(second.id, data, context, "id")
    strata = read_factors(second.strata, data, context, "strata")
    if any((factor.codes < 0).any() for factor in (*ids.values(), *strata.values())):
        return None
    strata = dict(list(strata.items())[: max(len(ids), 1)])
    stages = build_stages(ids, strata, len(data), check_strata=False)
    _check_coverage(stages, data, chosen)
    return {
        f"stage {number}": stage.row_strata.expand(stage.strata.sizes)[chosen].astype(float)
        for number, stage in enumerate(stages, 1)
    }


def among(groups: Groups, chosen: Bools) -> Groups:
    """The groups of some of the rows, numbered afresh."""
    kept = replace(groups, codes=groups.codes[chosen])
    return kept.cross(Groups.single(len(kept.codes)))[0]


def _given_probabilities(
    arguments: PhaseArguments, data: pd.DataFrame, context: Context
) -> dict[str, Floats]:
    weights = read_numbers(arguments.weights, data, context, "weights")
    for name, values in weights.items():
        if (values <= 0).any():
            raise DesignError(
                f"weights: {name!r} is not positive in {first_rows(values <= 0, data)}. The "
                "weights of a phase are inverse probabilities, so correct these."
            )
    # This refuses gaps, and weights given beside probabilities.
    read_weights(arguments.weights, arguments.probs, data, context, None)
    if arguments.probs is not None:
        return read_numbers(arguments.probs, data, context, "probs")
    return {name: 1 / values for name, values in weights.items()}


def _check_coverage(stages: tuple[Stage, ...], data: pd.DataFrame, chosen: Bools) -> None:
    reached = np.ones(1, dtype=bool)
    for stage in stages:
        empty = np.flatnonzero(stage.parents.expand(reached) & ~stage.row_strata.any(chosen))
        if len(empty):
            warn(
                f"Phase 2 has no row in {counted(len(empty), 'stratum', 'strata')} "
                f"({listing(stage.stratum_names(empty), 3, quote=False)}), so estimates leave that "
                "part of the population out. Merge each with a similar stratum."
            )
        reached = stage.clusters.groups.any(chosen)
    if (left_out := stages[-1].clusters.groups.expand(reached) & ~chosen).any():
        warn(
            f"Phase 2 is said to draw whole clusters of {stages[-1].name!r}, but the drawn ones "
            f"have {first_rows(left_out, data)} outside subset=. If rows were drawn within "
            "clusters, add that stage to id=."
        )
