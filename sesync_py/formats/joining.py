"""One graph from those of several files, as when each robot writes its own."""

from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sesync_py.arrays import Ints
from sesync_py.errors import FileError
from sesync_py.graph.contents import Contents, Stamps
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses, distinct, locate
from sesync_py.graph.symbols import key_name

_Values = TypeVar("_Values", Poses, Landmarks)
_PRINTED = 1e-4  # how far two writers' copies of one number may differ


def joined(parts: list[Contents], names: list[str]) -> Contents:
    """Equal ids are one pose or landmark. A measurement that an earlier file holds too counts once."""
    _check_fit(parts, names)
    starts = np.cumsum([0, *(part.measurements.lines.max(initial=0) for part in parts)]).tolist()
    tables = [replace(p.measurements, lines=p.measurements.lines + k) for p, k in zip(parts, starts, strict=False)]
    rows = replace(Measurements.concatenate(tables), files=tuple(zip(names, starts, strict=False)))
    warnings = [warning for part in parts for warning in part.warnings]
    originals, clashes = _shared(rows)
    copies = originals >= 0
    if len(clashes):
        warnings.append(
            f"the files give different odometry for the same ids, {rows.ends_of(clashes[0])} on "
            f"{rows.place_of(clashes[0])} among them. Equal ids are one pose, so give each robot its own"
        )
    timed = [part.stamps for part in parts if part.stamps is not None]
    ids, first = np.unique(np.concatenate([parts[0].fixed[:0], *(each.ids for each in timed)]), return_index=True)
    return Contents(
        rows.take(~copies),
        _merged([part.poses for part in parts], parts, names, warnings),
        _merged([part.landmarks for part in parts], parts, names, warnings),
        distinct(*(part.fixed for part in parts)),
        parts[0].convention,
        tuple(warnings),
        caveats=tuple(caveat for part in parts for caveat in part.caveats),
        joined_texts=tuple((p.source.text, start) for p, start in zip(parts, starts, strict=False) if p.source),
        copies=tuple(zip(rows.lines[copies].tolist(), rows.lines[originals[copies]].tolist(), strict=True)),
        stamps=Stamps(ids, np.concatenate([each.times for each in timed])[first]) if timed else None,
    )


def _check_fit(parts: list[Contents], names: list[str]) -> None:
    poses = [part.stated_pose_ids for part in parts]
    for part, name in zip(parts, names, strict=True):
        if part.dimension != parts[0].dimension:
            raise FileError(f"{name}: it is {part.dimension}D, but {names[0]} is {parts[0].dimension}D")
        if part.convention != parts[0].convention:
            raise FileError(
                f"{name}: its convention is {part.convention}, but that of {names[0]} is {parts[0].convention}. "
                "Say which holds for all, with --convention"
            )
        for ids, other in zip(poses, names, strict=True):
            if len(both := np.intersect1d(part.stated_landmark_ids, ids)):
                raise FileError(
                    f"{name}: id {key_name(both[0])} is a landmark, but in {other} it is a pose. "
                    "Give landmarks ids of their own"
                )
    if not any(len(part.measurements) for part in parts):
        raise FileError(f"{names[0]}: no measurements, in this file or the others. A graph needs EDGE lines")


def _shared(rows: Measurements) -> tuple[Ints, Ints]:
    """By row, the one of an earlier file that it repeats either way round, or −1; and odometry that contradicts one."""
    files, originals, clashes = rows.file_numbers, np.full(len(rows), -1), []
    low, high = np.sort([rows.sources, rows.targets], axis=0)
    labels = np.unique(np.column_stack([rows.kinds.astype(np.uint64), low, high]), axis=0, return_inverse=True)[1]
    labels, first_files = labels.ravel(), np.full(len(rows), len(rows.files))
    np.minimum.at(first_files, labels, files)
    values = rows.values_from_lower_id()
    # A far place keeps all its digits, but the inverse of a rounded edge errs in proportion to its length.
    limits = _PRINTED * (1 + np.linalg.norm(rows.translations, axis=1) * rows.is_relative_pose)

    unmatched, is_odometry = defaultdict[int, list[tuple[int, set[int]]]](list), rows.is_odometry
    for row in np.flatnonzero(np.isin(labels, labels[files > first_files[labels]])).tolist():
        earlier = [each for each in unmatched[labels[row]] if files[row] not in each[1]]
        if same := [each for each in earlier if np.abs(values[each[0]] - values[row]).max() <= limits[row]]:
            originals[row] = same[0][0]
            same[0][1].add(files[row])
        else:
            unmatched[labels[row]].append((row, {files[row]}))
            if earlier and is_odometry[row]:
                clashes.append(row)
    return originals, np.array(clashes, np.intp)


def _merged(given: list[_Values], parts: list[Contents], names: list[str], warnings: list[str]) -> _Values:
    """A fixed value counts, and else the first."""
    fixed = [each._take(np.isin(each.ids, part.fixed)) for each, part in zip(given, parts, strict=True)]
    merged = given[-1]._updated(*given[-2::-1], *fixed[::-1])
    for own, part, name in zip(given, parts, names, strict=True):
        differs = np.zeros(len(own), bool)
        for ours, theirs in zip(
            own._arrays()[1:], merged._take(locate(merged.ids, own.ids)[0])._arrays()[1:], strict=True
        ):
            differs |= (np.abs(ours - theirs) > 1e-12).any(axis=tuple(range(1, ours.ndim)))
        if len(clash := np.intersect1d(own.ids[differs], part.fixed)):
            raise FileError(f"{name}: id {key_name(clash[0])} is fixed, but an earlier file fixes it elsewhere")
        if differs.any():
            others = f" and {differs.sum() - 1} more" if differs.sum() > 1 else ""
            key = own.ids[differs][0]
            source = next(
                file for each in (fixed, given) for file, values in zip(names, each, strict=True) if key in values.ids
            )
            warnings.append(
                f"{name}: another file gives different values to vertex {key_name(key)}{others}, {source} among them. "
                "Those are kept, and are only guesses unless they are fixed"
            )
    return merged
