"""The frames of several results, brought to the same rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pysvydomain.errors import SurveyError, counted, listing, warn
from pysvydomain.formula import level_key, loose_label
from pysvydomain.results.display import key_columns
from pysvydomain.results.estimate import Estimate

VALUES = ["estimate", "se", "ci_low", "ci_high", "cv", "df", "n", "N", "note"]
_RESERVED = ("estimator", "cv_gain", "flag", "reason")
Code = tuple[str | None, ...]


def codes(frame: pd.DataFrame, columns: list[str]) -> list[Code]:
    """For each row a key under which 1, 1.0 and "1" agree."""
    parts = ([None if pd.isna(x) else level_key(x) for x in frame[c].tolist()] for c in columns)
    return list(zip(*parts, strict=True))


def spell(code: Code) -> str:
    """A key as the user would write it."""
    return ", ".join("NA" if part is None else part for part in code)


def near_misses(lost: list[Code], others: list[Code]) -> str:
    """A sentence on codes that differ only in case, spaces or leading zeros, or nothing."""
    loose = {tuple(loose_label(part or "") for part in code): code for code in others}
    for code in lost:
        if (near := loose.get(tuple(loose_label(part or "") for part in code))) is not None:
            return f" {spell(code)!r} and {spell(near)!r} look alike: code them the same way."
    return ""


def align(
    results: Mapping[str, Estimate], direct: str, level: float
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Give every frame a row for each domain that any has. Also returns lines for the heading."""
    frames = {name: result.to_frame(level) for name, result in results.items()}
    keys = key_columns(frames[direct])
    for name, frame in frames.items():
        if not keys or set(key_columns(frame)) != set(keys):
            first, other = (listing(own) or "none" for own in (keys, key_columns(frame)))
            raise SurveyError(
                f"The results must be by the same domain columns, but {direct!r} has {first} and "
                f"{name!r} has {other}. Use one domain=, and pass a national figure as national=."
            )
    if taken := [key for key in keys if key in _RESERVED]:
        raise SurveyError(f"A comparison has its own column {listing(taken)}. Rename the domain's.")
    frames, remarks = _same_variables(frames, direct)
    found = {name: codes(frame, [*keys, "variable"]) for name, frame in frames.items()}
    _check_codes(found, direct)
    order = sorted(frames, key=lambda name: -len(frames[name]))
    every = pd.concat([frames[name][[*keys, "variable"]] for name in order], ignore_index=True)
    firsts: dict[Code, int] = {}
    for place, code in enumerate(code for name in order for code in found[name]):
        firsts.setdefault(code, place)
    rows = every.iloc[list(firsts.values())].reset_index(drop=True)
    aligned = {}
    for name, frame in frames.items():
        own = {code: place for place, code in enumerate(found[name])}
        places = np.array([own.get(code, -1) for code in firsts])
        values = frame.reindex(index=places, columns=VALUES).reset_index(drop=True)
        values["note"] = values["note"].fillna("not in this result")
        aligned[name] = pd.concat([rows, values], axis=1)
    return aligned, remarks


def _same_variables(
    frames: dict[str, pd.DataFrame], direct: str
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    # R's verbs give a logical two columns, where the svydomain_ functions give one.
    seen = {name for frame in frames.values() for name in frame["variable"].unique()}
    plain = {f"{name}TRUE": name for name in seen}
    frames = {name: f.assign(variable=f["variable"].replace(plain)) for name, f in frames.items()}
    names = {name: list(frame["variable"].unique()) for name, frame in frames.items()}
    every = list(dict.fromkeys(x for own in names.values() for x in own))
    if len(every) > 1 and all(len(own) == 1 for own in names.values()):
        frames = {name: frame.assign(variable=names[direct][0]) for name, frame in frames.items()}
        warn(f"The results estimate {listing(every)}, which are compared as if they were the same.")
        return frames, [f"Taken to be the same variable: {listing(every)}"]
    shared = [x for x in every if all(x in own for own in names.values())]
    if not shared:
        held = "; ".join(f"{name!r} has {listing(own)}" for name, own in names.items())
        raise SurveyError(f"The results share no variable: {held}. Estimate the same in each.")
    frames = {n: f[f["variable"].isin(shared)].reset_index(drop=True) for n, f in frames.items()}
    left = [x for x in every if x not in shared]
    return frames, [f"Left out, as not every result has it: {listing(left)}"] if left else []


def _check_codes(found: Mapping[str, list[Code]], direct: str) -> None:
    sampled = dict.fromkeys(code[:-1] for code in found[direct])
    for name, own in found.items():
        if len(set(own)) < len(own):
            raise SurveyError(f"{name!r} has several rows for one domain. Give each its own code.")
        domains = dict.fromkeys(code[:-1] for code in own)
        if lost := [code for code in sampled if code not in domains]:
            text = (
                f"{name!r} lacks {counted(len(lost), 'domain')} that {direct!r} has: "
                f"{listing(map(spell, lost))}."
                + near_misses(lost, [code for code in domains if code not in sampled])
            )
            if len(lost) == len(sampled):
                raise SurveyError(f"{text} They have none in common, so nothing can be compared.")
            warn(f"{text} The diagnostics leave them out.")
