"""Certificates as JSON. docs/certificates.md defines the format, and every version of it has to stay readable."""

import json
import math
import os
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from sesync_py.arrays import Floats, Ids, Ints, Numbers
from sesync_py.errors import InputError
from sesync_py.formats.atomic import replacing
from sesync_py.formats.json_text import parse_json
from sesync_py.formats.text import File, reading
from sesync_py.graph.certificate import (
    AxisTerms,
    Certificate,
    ContactTerms,
    MirrorTerms,
    QuaternionForms,
    RangeTerms,
    SoftenedTerms,
)
from sesync_py.graph.weights import Convention

_FORMAT = "sesync-certificate"
_LATEST = 3
_FIRST_VERSIONS = {"contacts": 2, "mirrors": 2, "softened": 2, "quaternion_forms": 3, "axes": 3, "ranges": 3}


def write_certificate(path: str | os.PathLike[str], certificate: Certificate) -> None:
    """Save a solution's `certificate`, replacing the file atomically."""
    if not isinstance(certificate, Certificate):
        raise InputError(f"certificate must be a solution's certificate, not {type(certificate).__name__}")
    world = certificate.world_multiplier
    tables = {
        key: {name: _listed(column) for name, column in table._asdict().items()}
        for key in _TABLES
        if (table := getattr(certificate, key)) is not None
    }
    settings = {
        "format": _FORMAT,
        "version": max((_FIRST_VERSIONS[key] for key in tables), default=1),
        "dimension": certificate.dimension,
        "convention": certificate.convention,
        "rotation_only": certificate.rotation_only,
        "measurements": certificate.measurements,
        "rejected": list(certificate.rejected),
        "tolerance": certificate.tolerance,
        "eta": certificate.eta,
        "world_multiplier": None if world is None else world.tolist(),
        **({} if certificate.cost == "isotropic" else {"cost": certificate.cost}),
        **tables,
    }
    # Ids are strings, since many JSON readers would round a 64-bit number.
    blocks = zip(certificate.ids.tolist(), certificate.multipliers.tolist(), strict=True)
    with replacing(path) as file:
        file.write(("{\n" + "".join(f' "{key}": {json.dumps(value)},\n' for key, value in settings.items())).encode())
        file.write(b' "multipliers": {\n')
        file.write(",\n".join(f'  "{key}": {block}' for key, block in blocks).encode())
        file.write(b"\n }\n}\n")


def _listed(column: Numbers) -> list[Any]:
    return list(map(str, column.tolist())) if column.dtype == np.uint64 else column.tolist()


def read_certificate(source: File) -> Certificate:
    """Load a certificate from a path, "-" for standard input, or an open file."""
    with reading(source) as (text, report):
        fields = parse_json(text, report, "certificate")
    if not isinstance(fields, dict) or fields.get("format") != _FORMAT:
        raise report.error(None, "this is not a certificate. Write one with solve --certificate")
    if type(version := fields.get("version")) is int and version > _LATEST:
        raise report.error(
            None, f"the certificate has version {version}, and this release reads up to {_LATEST}. Upgrade"
        )
    try:
        return _certificate(_Fields(fields))
    except (ValueError, OverflowError) as error:
        raise report.error(None, f"the certificate is damaged: {error}") from error


class _Fields(dict[str, Any]):
    """A JSON object whose values are checked as they are taken. A fault raises ValueError."""

    def typed(self, key: str, *types: type) -> Any:
        if key not in self or type(self[key]) not in types:
            raise ValueError(f"{key} is missing or of the wrong type")
        return self[key]

    def column(self, key: str, count: int, *shape: int) -> Floats:
        fault = f"{key} is not a list of finite numbers, of shape {(count, *shape)}"
        return _numbers(self.typed(key, list), (count, *shape), fault)


def _certificate(fields: _Fields) -> Certificate:
    d = fields.typed("dimension", int)
    count = fields.typed("measurements", int)
    rejected = fields.typed("rejected", list)
    eta, tolerance = fields.typed("eta", int, float), fields.typed("tolerance", int, float)
    by_id, world = fields.typed("multipliers", dict), fields.typed("world_multiplier", list, type(None))
    _require("version", 1 <= fields.typed("version", int) <= _LATEST)
    _require("dimension", d in (2, 3))
    _require("convention", fields.typed("convention", str) in get_args(Convention))
    _require("measurements", count >= 0)
    _require("rejected", all(type(row) is int and 0 <= row < count for row in rejected))
    _require("eta", 0 <= eta < math.inf)
    _require("tolerance", 0 < tolerance < math.inf)
    ids, fault = _ids(list(by_id)), f"a multiplier is not a {d}×{d} matrix of finite numbers"
    order = np.argsort(ids)
    keys = [key for key, version in _FIRST_VERSIONS.items() if key in fields and fields["version"] >= version]
    tables = {key: _TABLES[key](_Fields(fields.typed(key, dict)), d) for key in keys}
    if "axes" in tables:
        _require("the multipliers of axes", len(tables["axes"].multipliers) == len(ids))
        tables["axes"] = tables["axes"]._replace(multipliers=tables["axes"].multipliers[order])
    cost = fields.get("cost", "isotropic")
    _require("cost", cost == ("chi2" if "contacts" in tables else "isotropic"))
    return Certificate(
        cost=cost,
        eta=float(eta),
        ids=ids[order],
        multipliers=_numbers(list(by_id.values()), (len(ids), d, d), fault)[order],
        world_multiplier=None if world is None else _numbers(world, (d, d), fault),
        convention=fields["convention"],
        rotation_only=fields.typed("rotation_only", bool),
        tolerance=float(tolerance),
        measurements=count,
        rejected=tuple(rejected),
        **tables,
    )


def _mirrors(table: _Fields, d: int) -> MirrorTerms:
    sources, targets = (_ids(table.typed(key, list)) for key in ("sources", "targets"))
    _require("targets", (count := len(sources)) == len(targets))
    return MirrorTerms(sources, targets, table.column("weights", count), table.column("rotations", count, d, d))


def _softened(table: _Fields, d: int) -> SoftenedTerms:
    rows = _rows(table)
    shapes = {"kappa": (), "tau": (), "rotation_shifts": (d, d), "translation_shifts": (d,)}
    return SoftenedTerms(rows, *(table.column(key, len(rows), *shapes[key]) for key in shapes))


def _contacts(table: _Fields, d: int) -> ContactTerms:
    count = len(table.typed("errors", list))
    errors = table.column("errors", count, d * (d + 1) // 2)
    return ContactTerms(errors, *(table.column(key, count) for key in ContactTerms._fields[1:]))


def _quaternion_forms(table: _Fields, d: int) -> QuaternionForms:
    rows = _rows(table)
    return QuaternionForms(rows, table.column("vectors", len(rows), 4), table.column("gradients", len(rows), 3))


def _axes(table: _Fields, d: int) -> AxisTerms:
    rows, multipliers = _rows(table), table.column("multipliers", len(table.typed("multipliers", list)), d)
    return AxisTerms(rows, table.column("weights", len(rows), d), table.column("frame", d, d), multipliers)


def _ranges(table: _Fields, d: int) -> RangeTerms:
    return RangeTerms(rows := _rows(table), table.column("weights", len(rows)))


_TABLES: dict[str, Callable[[_Fields, int], Any]] = {
    "contacts": _contacts,
    "mirrors": _mirrors,
    "softened": _softened,
    "quaternion_forms": _quaternion_forms,
    "axes": _axes,
    "ranges": _ranges,
}


def _rows(table: _Fields) -> Ints:
    rows = table.typed("rows", list)
    _require("rows", all(type(row) is int and row >= 0 for row in rows))
    return np.array(rows, np.int64)


def _require(key: str, valid: bool) -> None:
    if not valid:
        raise ValueError(f"{key} has an impossible value")


def _ids(keys: list[Any]) -> Ids:
    _require("an id", all(type(key) is str and key.isascii() and key.isdigit() for key in keys))
    _require("an id", all(str(int(key)) == key and int(key) < 2**64 for key in keys))
    return np.array([int(key) for key in keys], np.uint64)


def _numbers(values: list[Any], shape: tuple[int, ...], fault: str) -> Floats:
    try:
        array = np.array(values or np.zeros((0, *shape[1:])))
    except ValueError as error:
        raise ValueError(fault) from error
    if array.shape != shape or array.dtype.kind not in "fi" or not np.isfinite(array).all():
        raise ValueError(fault)
    return array.astype(float)
