"""Lists such as 3,7,10-20 on the command line."""

import re
from dataclasses import replace

import numpy as np

from sesync_py.arrays import Ids, Ints, Mask
from sesync_py.errors import InputError
from sesync_py.graph.contents import Contents

_RANGE = re.compile(r"\s*([0-9]{1,20})(?:-([0-9]{1,20}))?\s*")


def chosen_poses(contents: Contents, ids: str) -> Ids:
    """The poses that --covariances names, in ascending order."""
    if ids == "all":
        return contents.pose_ids
    return contents.pose_ids[_among(contents.pose_ids, ids, "--covariances", "the graph has no pose with id")]


def trusted_rows(contents: Contents, trust: str | None, lines: str | None) -> Ints | None:
    """The measurements that --trust and --trust-lines protect. None leaves the choice to the library."""
    if trust not in (None, "odometry", "odometry-only", "none"):
        raise InputError(f"--trust must be odometry, odometry-only or none, not {trust!r}")
    if trust in (None, "odometry") and lines is None:
        return None
    from sesync_py.robust.trust import as_trusted

    rows = contents.measurements
    trusted = as_trusted(None, rows)
    if trust == "none":
        trusted[:] = False
    elif trust == "odometry-only":
        trusted &= ~rows.is_prior
    names, number = [name for name, _ in rows.files], None if rows.files else 0
    # A measurement that two files hold can be named by its line in either.
    copies, originals = np.array(contents.copies, np.intp).reshape(-1, 2).T
    listed_rows = np.append(np.arange(len(rows)), np.searchsorted(rows.lines, originals))
    listed = replace(rows.take(listed_rows), lines=np.append(rows.lines, copies))
    for item in [] if lines is None else lines.split(","):
        name, colon, item = item.rpartition(":") if rows.files else ("", "", item)
        number = (names.index(name) if name in names else None) if colon else number
        if number is None:
            raise InputError(f"--trust-lines needs the name of one of the files first, as in {names[0]}:7,20-25")
        own = np.where(listed.file_numbers == number, listed.file_lines, 0).astype(np.uint64)
        absence = f"{names[number]} has no measurement on line" if names else "there is no measurement on line"
        trusted[listed_rows[_among(own, item, "--trust-lines", absence) & (own > 0)]] = True
    return np.flatnonzero(trusted)


def _among(values: Ids, selection: str, flag: str, absence: str) -> Mask:
    """Ranges include both ends and may have gaps. An item that matches nothing is taken for a typing error."""
    chosen = np.zeros(len(values), bool)
    for item in selection.split(","):
        match = _RANGE.fullmatch(item)
        if not match or not (first := int(match[1])) <= (last := int(match[2] or first)) < 2**64:
            raise InputError(f"{flag} takes numbers and rising ranges, such as 3,7,10-20, not {item!r}")
        inside = (values >= np.uint64(first)) & (values <= np.uint64(last))
        if not inside.any():
            raise InputError(f"{flag}: {absence} {item.strip()}")
        chosen |= inside
    return chosen
