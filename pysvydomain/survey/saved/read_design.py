"""Opening a design that R saved: `read_design`."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from pysvydomain.checks import check_flags
from pysvydomain.design.design import Design
from pysvydomain.errors import DesignError, SurveyError, check_choice, listing
from pysvydomain.variance.stages import LONELY_RULES

if TYPE_CHECKING:
    from pysvydomain.io.r_objects import RValue

_REPLICATED, _TWO_PHASE = "svyrep.design", "twophase2"
_READ = {"survey.design2", "pps", _REPLICATED, _TWO_PHASE}
_DATABASE = "a design whose data are in a database", "Export the table and use svydesign"
# By R's class: what it is, and the way round.
_REFUSED = {
    "twophase": (
        'a two-phase design with method="approx"',
        'Save it with method="full", or save its first phase\'s data frame and use twophase',
    ),
    "multiphase": ("a multiphase design", "With two phases, save its data frame and use twophase"),
    "multiframe": ("a multiframe design", "Open each frame's design on its own"),
    "svyimputationList": (
        "a list of imputed designs",
        "Save each of its $designs on its own, and pool the results with MIcombine",
    ),
    "DBIsvydesign": _DATABASE,
    "ODBCsvydesign": _DATABASE,
}


def read_design(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    lonely_psu: str = "fail",
    adjust_domain_lonely: bool = False,
    ultimate_cluster: bool = False,
    encoding: str | None = None,
) -> Design:
    """Open a design that R's survey package saved, as `readRDS` or `load` does in R.

    Stratified, multistage, PPS and replicate designs carry over, also after `subset`, `update`,
    `postStratify`, `rake`, `calibrate` and `trimWeights`. So do two-phase designs whose weights
    were not adjusted. Others are refused by name. R is not needed, but
    `pip install 'pysvydomain[files]'` is.

    Parameters
    ----------
    path
        An rds or rda file.
    name
        Which design, if an rda file holds several.
    lonely_psu, adjust_domain_lonely, ultimate_cluster
        As in `svydesign`. In R they are options of the session, so the file does not hold them.
    encoding
        The encoding of the text, such as `"cp1250"`, if the file does not say it.

    Returns
    -------
    Design

    Examples
    --------
    After `saveRDS(design, "design.rds")` in R:

    >>> from pysvydomain import read_design
    >>> read_design("no-such-design.rds")
    Traceback (most recent call last):
    pysvydomain.errors.SurveyError: There is no file 'no-such-design.rds'.
    """
    from pysvydomain.io.failures import reading_as
    from pysvydomain.io.options import Options, chosen_name
    from pysvydomain.io.r_objects import read_objects
    from pysvydomain.io.streams import located, reporting_damage

    check_choice("lonely_psu", lonely_psu, LONELY_RULES)
    check_flags(adjust_domain_lonely=adjust_domain_lonely, ultimate_cluster=ultimate_cluster)
    rules = lonely_psu, adjust_domain_lonely, ultimate_cluster
    file, source = located(path)
    with reporting_damage(source):
        objects = read_objects(file, Options(encoding=encoding).encoding, source)
    known = {*_READ, "survey.design", *_REFUSED}
    designs = [key for key, found in objects.items() if known.intersection(found.classes)]
    if not designs:
        classes = dict.fromkeys(kind for found in objects.values() for kind in found.classes)
        raise SurveyError(
            f"{source} holds no survey design{f', only {listing(classes)}' if classes else ''}. "
            "Save what svydesign or svrepdesign returned, or open a data frame with read_data."
        )
    saved = objects[chosen_name(name, designs, "name", "design", source)]
    _check_class(saved.classes, source)
    with reading_as("a design of R's survey package", source):
        design = _converted(saved, rules, source)
    return replace(design, facts=(("read from", file.name), *design.facts))


def _converted(saved: "RValue", rules: tuple[str, bool, bool], source: str) -> Design:
    from pysvydomain.io.r_frames import as_pandas
    from pysvydomain.survey.saved.phases import two_phase_design
    from pysvydomain.survey.saved.replicated import replicated_design
    from pysvydomain.survey.saved.staged import staged_design

    if _TWO_PHASE in saved.classes:
        if any(rules[1:]):
            raise DesignError(
                f"{source} holds a two-phase design, to which adjust_domain_lonely= and "
                "ultimate_cluster= do not apply. Leave them out."
            )
        return two_phase_design(saved, rules[0], source)
    frame = as_pandas(saved["variables"], source)
    if frame.empty:
        raise DesignError(f"The design in {source} has no data. Save it with its variables.")
    if _REPLICATED not in saved.classes and "pps" not in saved.classes:
        return staged_design(saved, frame, rules, source)
    if rules != ("fail", False, False):
        kind = "replicate" if _REPLICATED in saved.classes else "joint-probability"
        raise DesignError(
            f"{source} holds a {kind} design, to which lonely_psu=, adjust_domain_lonely= "
            "and ultimate_cluster= do not apply. Leave them out."
        )
    if _REPLICATED in saved.classes:
        return replicated_design(saved, frame, source)
    return staged_design(saved, frame, rules, source)


def _check_class(classes: list[str], source: str) -> None:
    for name in classes:
        if name in _REFUSED:
            what, remedy = _REFUSED[name]
            raise DesignError(
                f"{source} holds {what} (class {name!r}), which can't be carried over. {remedy}."
            )
    if _READ.isdisjoint(classes):
        raise DesignError(
            f"{source} holds a design of class {listing(classes)}, which can't be carried over. "
            "Make it again with svydesign, in R or here."
        )
