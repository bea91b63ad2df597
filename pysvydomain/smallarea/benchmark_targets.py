"""Which estimates must add up to which target, and with what weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, read_factors, read_number
from pysvydomain.design.crossing import Crossing
from pysvydomain.errors import PopulationError, SurveyError, listing, warn
from pysvydomain.groups import Groups
from pysvydomain.io.frames import as_frame
from pysvydomain.results.estimate import Estimate
from pysvydomain.smallarea.area_keys import domain_columns, locate_rows, one_cell_a_row
from pysvydomain.smallarea.kinds import statistic_of


@dataclass(frozen=True, eq=False)
class Targets:
    """For each target: its estimates as a group, its value, its variance and its name."""

    members: Groups
    values: Floats
    variances: Floats
    labels: list[str]
    regions: list[str]


def describe_domains(estimates: Estimate, areas: object) -> pd.DataFrame:
    """A row for each estimate: its domain columns and any `N`, or its row of `areas`."""
    frame, keys = estimates.to_frame(), domain_columns(estimates)
    known = frame[[*keys, *(["N"] if "N" in frame else [])]]
    if areas is None:
        return known
    table = as_frame(areas, "areas", copy=False)
    # A table by area also serves estimates by area and period.
    shared = [key for key in keys if key in table]
    if not shared:
        raise PopulationError(f"areas= needs the domain columns of the estimates, {listing(keys)}.")
    cells = _cells(table, shared, None, "areas")
    one_cell_a_row(cells, table, "areas")
    places = locate_rows(cells, known, "areas=")
    if (absent := Groups(places, cells.count).sizes == 0).any():
        raise PopulationError(
            f"areas= has {listing(np.array(cells.labels, dtype=object)[absent])}, for which there "
            "is no estimate. The others can't add up to a target that covers them."
        )
    rows = table.iloc[cells.rows.pick(np.arange(len(table)))[places]].reset_index(drop=True)
    return pd.concat([rows, known[[name for name in known if name not in rows]]], axis=1)


def read_sizes(sizes: Spec, domains: pd.DataFrame, context: Context) -> Floats:
    """The population size of each estimate's domain."""
    if sizes is None and "N" not in domains:
        raise SurveyError(
            "Means are weighted by the domains' population sizes, which these estimates lack. "
            'Pass a table of the domains in areas=, and its column of sizes, as in sizes="~size".'
        )
    values = read_number("N" if sizes is None else sizes, domains, context, "sizes")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise PopulationError("A domain's size is missing, infinite or negative. Correct sizes=.")
    return values


def read_targets(
    target: Any, by: Spec, estimates: Estimate, domains: pd.DataFrame, context: Context
) -> Targets:
    """Match each estimate with the target of its region and variable, if that variable has any."""
    if by is None and isinstance(target, Estimate):
        by = domain_columns(target) or None
    regions = _cells(domains, by, context, "by")
    if not regions.rows.complete:
        raise PopulationError("by= is missing for some domains. Give each one its region.")
    table = _as_table(target, list(regions.keys))
    variables = estimates.layout.columns()["variable"]
    names = list(variables.unique())
    if len(names) == 1 and ("variable" not in table or table["variable"].nunique() == 1):
        # An area-level model's outcome or an indicator need not have the name of a column.
        named = "variable" in table and statistic_of(estimates) is not None
        if named and (other := table["variable"].iloc[0]) not in (names[0], f"{names[0]}TRUE"):
            warn(f"The target is for {other!r}, which is taken to be the same as {names[0]!r}.")
        table = table.assign(variable=names[0])
    if "variable" not in table or not table["variable"].isin(names).any():
        raise SurveyError(
            f"target= must say which of {listing(names)} it is for. Pass a frame with the columns "
            "'variable' and 'estimate'."
        )
    table = table[table["variable"].isin(names)].reset_index(drop=True)
    places = np.zeros(len(table), dtype=int)
    if regions.keys:
        places = locate_rows(regions, table, "The table of domains", "the target has")
    keys = pd.Index(names).get_indexer(table["variable"]) * regions.count + places
    if len(set(keys)) < len(keys):
        raise SurveyError("target= has several values for one region. Name the regions in by=.")
    wanted = pd.Index(names).get_indexer(variables) * regions.count + regions.rows.codes
    members = Groups(pd.Index(keys).get_indexer(wanted), len(keys))
    labels = np.array(regions.labels, dtype=object)
    if (left := ~members.inside & variables.isin(table["variable"]).to_numpy()).any():
        absent = listing(dict.fromkeys(labels[regions.rows.codes[left]]))
        raise PopulationError(f"target= has no value for {absent}. Every region needs one.")
    values = read_number("estimate", table, None, "target")
    if not np.isfinite(values).all():
        raise SurveyError("target= has a missing or infinite value. Every region needs a number.")
    se = read_number("se", table, None, "target") if "se" in table else np.zeros(len(table))
    titles = [label or name for label, name in zip(labels[places], table["variable"], strict=True)]
    return Targets(members, values, se**2, titles, list(regions.keys))


def _cells(frame: pd.DataFrame, spec: Spec, context: Context, argument: str) -> Crossing:
    return Crossing.of(read_factors(spec, frame, context, argument), np.ones(len(frame), bool))


def _as_table(target: Any, regions: list[str]) -> pd.DataFrame:
    if isinstance(target, Estimate):
        table = target.to_frame()
    elif isinstance(target, Real | Mapping | pd.Series):
        values = pd.Series(target)
        if len(regions) != (0 if isinstance(target, Real) else values.index.nlevels):
            raise SurveyError(
                "target= must be one number for all domains, or a dict or series by region "
                'together with by=, such as by="~region".'
            )
        if len(regions) > 1 and set(values.index.names) == set(regions):
            values = values.reorder_levels(regions)
        table = values.index.to_frame(index=False).set_axis(regions or ["all"], axis=1)
        table["estimate"] = values.to_numpy()
    else:
        table = as_frame(target, "target", copy=False)
    if absent := [name for name in [*regions, "estimate"] if name not in table]:
        raise SurveyError(f"target= lacks the column {listing(absent)}.")
    return table
