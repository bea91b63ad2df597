"""R's classes survey.design2 and pps: strata, clusters and sampling fractions, stage by stage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.design import Design
from pysvydomain.design.fpc import apply_fpc
from pysvydomain.design.pps import pps_sampling
from pysvydomain.design.sampling import Sampling, Stage, build_stages
from pysvydomain.errors import DesignError, counted
from pysvydomain.formula import Factor, as_factor
from pysvydomain.io.r_frames import as_series
from pysvydomain.io.r_objects import RValue
from pysvydomain.survey.saved.adjustments import saved_adjustments
from pysvydomain.survey.saved.joint import joint_sampling
from pysvydomain.variance.engine import Component


def staged_design(
    saved: RValue, frame: pd.DataFrame, rules: tuple[str, bool, bool], source: str
) -> Design:
    """The design with R's final weights. `rules` are the options that R keeps outside it."""
    with np.errstate(divide="ignore"):
        weights = 1 / saved["prob"].numbers()
    ids = _factors(saved["cluster"])
    strata = _factors(saved["strata"]) if saved["has.strata"].tolist() == [True] else {}
    strata = dict(list(strata.items())[: len(ids)])
    if len(weights) != len(frame) or not np.isfinite(weights).all():
        raise DesignError(f"{source} lacks a finite weight for some rows. Correct them in R.")
    if any((factor.codes < 0).any() for factor in [*ids.values(), *strata.values()]):
        raise DesignError(f"{source} has missing clusters or strata. Correct them in R.")
    drawn, population = saved["fpc"]["sampsize"].matrix(), saved["fpc"]["popsize"]
    stages = build_stages(ids, strata, len(frame), check_strata=False)
    padding = _Padding.of(stages, drawn)
    ids = {name: padding.clusters(f, stage) for stage, (name, f) in enumerate(ids.items())}
    strata = {name: Factor(f.codes[padding.like], f.levels) for name, f in strata.items()}
    if padding.added:
        frame = frame.take(padding.like).reset_index(drop=True)
    if len(ids) == 1 and stages[0].clusters.groups.count == len(weights):
        ids = {}
    stages = build_stages(ids, strata, len(frame), check_strata=False)
    pps, reading = saved["pps"].tolist() == [True], "none"
    if population.value is not None:
        sizes = population.matrix().T
        fractions = {
            f"stage {stage + 1}": padding.fractions(np.minimum(n / size, 1.0), stage)
            for stage, (n, size) in enumerate(zip(drawn.T, sizes, strict=False))
        }
        stages, _ = apply_fpc(stages, fractions, frame, pps=pps)
        reading = f"for {counted(len(fractions), 'stage')}"
    sampling = Sampling(stages, *rules)
    components: tuple[Component, ...] = sampling.variances()
    method = ""
    if "pps" in saved.classes:
        sampling, components, method = joint_sampling(saved, sampling, source)
    elif pps and population.value is not None:
        sampling, components, method = pps_sampling(sampling, "brewer", "HT", None, frame)
    adjustments = saved_adjustments(saved, len(frame), source)
    stand_ins = f"made in R; {counted(padding.added, 'row')} outside it stand for the other units"
    facts = {
        "clusters": ", ".join(ids),
        "strata": "".join(list(strata)[:1]),
        "fpc": reading,
        "pps": method,
        "adjusted": ", then ".join(step.name for step in adjustments),
        "subset": stand_ins if padding.added else "",
        "variance": "from the first stage alone" if sampling.ultimate_cluster else "",
    }
    weights = np.pad(weights, (0, padding.added))
    # Where R can't drop the rows outside a subset, it gives them an infinite probability.
    return Design(
        frame,
        weights,
        weights != 0,
        sampling,
        components,
        adjustments=adjustments,
        facts=tuple((topic, text) for topic, text in facts.items() if text),
    )


def _factors(table: RValue) -> dict[str, Factor]:
    factors: dict[str, Factor] = {}
    for name, column in table.items():
        name = name if name not in factors else f"{name} (stage {len(factors) + 1})"
        factors[name] = as_factor(as_series(column, value_labels=False)).drop_unused()
    return factors


@dataclass(frozen=True, eq=False)
class _Padding:
    """Rows that stand for the units that R's `subset` dropped, which still count in a variance.

    Attributes
    ----------
    like : for each row, the saved row that it copies.
    stage : for each row, the stage at which it is a new unit. For saved rows, past the last.
    """

    like: Ints
    stage: Ints
    added: int

    @classmethod
    def of(cls, stages: tuple[Stage, ...], drawn: Floats) -> "_Padding":
        rows = np.arange(len(drawn))
        like, new_at = [rows], [np.full(len(rows), len(stages))]
        for number, stage in enumerate(stages):
            examples = stage.row_strata.pick(rows)
            lacking = drawn[examples, number].astype(np.intp) - stage.strata.sizes
            like.append(np.repeat(examples, np.maximum(lacking, 0)))
            new_at.append(np.full(len(like[-1]), number))
        return cls(np.concatenate(like), np.concatenate(new_at), sum(map(len, like[1:])))

    def clusters(self, factor: Factor, stage: int) -> Factor:
        codes, new = factor.codes[self.like], np.flatnonzero(self.stage == stage)
        codes[new] = len(factor.levels) + np.arange(len(new))
        labels = [*factor.labels, *(f"dropped {number + 1}" for number in range(len(new)))]
        return Factor(codes, pd.Index(labels, dtype=object)) if self.added else factor

    def fractions(self, saved: Floats, stage: int) -> Floats:
        # Nothing is sampled within a unit that only stands in.
        return np.where(self.stage < stage, 1.0, saved[self.like])
