"""The sample and its design, from flags or from a file that R saved."""

from collections.abc import Sequence

import pandas as pd

import pysvydomain as sv
from pysvydomain.cli.flags import Flag, Given
from pysvydomain.cli.parsing import UsageError
from pysvydomain.cli.sections import DATA, SAVED, SUBSET, Sections
from pysvydomain.cli.wording import worded
from pysvydomain.design.design import Design
from pysvydomain.io.files import read_data


def refuse(flags: Sequence[Flag], given: Given, reason: str, used: Sequence[Flag] = ()) -> None:
    """Refuse any of the flags that no step would use."""
    in_use = {flag.name for flag in used}
    for flag in given.among(flags):
        if flag.name not in in_use:
            raise UsageError(f"{flag.name} {reason}.")


def read_sample(sections: Sections, given: Given) -> pd.DataFrame:
    """The table that `--data` names."""
    if DATA.name not in given.texts:
        raise UsageError("This command needs --data, or a design saved by R in --design.")
    with worded(sections.reading, reading=True):
        return read_data(given.texts[DATA.name], **given.arguments(sections.reading))


def build_design(sections: Sections, given: Given) -> Design:
    """Read or describe the design, make its replicates, and take the subset."""
    resample, *options = sections.resampling
    kind = given.arguments([resample]).get(resample.argument, False)
    steps = _steps(sections, given, sections.resampling if kind else [resample])
    context = given.arguments([flag for flag in sections.own if flag.argument == "context"])
    if SAVED.name in given.texts:
        with worded(steps):
            design = sv.read_design(given.texts[SAVED.name], **given.arguments(steps))
    else:
        data = read_sample(sections, given)
        with worded(steps):
            arguments = given.arguments(steps, data.columns) | context
            if steps is sections.plain:
                design = sv.svydesign(arguments.pop("ids", "~1"), data=data, **arguments)
            else:
                design = sv.svrepdesign(data=data, **arguments)
    if kind:
        with worded([*options, *steps, Flag("type", resample.kind, "", alias=resample.name)]):
            arguments = given.arguments(options, design.frame.columns)
            design = sv.as_svrepdesign(design, "auto" if kind is True else kind, **arguments)
    if SUBSET in given.among(sections.sample):
        with worded([SUBSET]):
            design = sv.subset(design, given.texts[SUBSET.name], **context)
    return design


def _steps(sections: Sections, given: Given, resampling: list[Flag]) -> list[Flag]:
    """The flags of the function that makes the design. The others must not be given."""
    if SAVED.name in given.texts:
        chosen = sections.saved
        others = [DATA, *sections.reading, *sections.plain, *sections.replicate]
        reason = "does not go with --design, which holds the data and their design"
    elif "--repweights" in given.texts:
        chosen, others = sections.replicate, sections.plain
        reason = "does not go with --repweights, which stand for the strata and clusters"
    else:
        chosen, others, reason = sections.plain, sections.replicate, "needs --repweights"
    refuse(others, given, reason, [*chosen, *resampling])
    refuse(sections.saved, given, "needs --design", [*chosen, *sections.reading])
    refuse(sections.resampling, given, "needs --as-svrepdesign", [*chosen, *resampling])
    return chosen
