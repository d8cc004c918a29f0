"""Certificates as JSON. docs/certificates.md defines the format, and every version of it has to stay readable."""

import json
import math
import os
from typing import Any, get_args

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.errors import InputError
from sesync_py.formats.atomic import replacing
from sesync_py.formats.text import File, reading
from sesync_py.graph.certificate import Certificate
from sesync_py.graph.weights import Convention

_FORMAT = "sesync-certificate"
_VERSION = 1


def write_certificate(path: str | os.PathLike[str], certificate: Certificate) -> None:
    """Save a solution's `certificate`, replacing the file atomically."""
    if not isinstance(certificate, Certificate):
        raise InputError(f"certificate must be a solution's certificate, not {type(certificate).__name__}")
    world = certificate.world_multiplier
    settings = {
        "format": _FORMAT,
        "version": _VERSION,
        "dimension": certificate.dimension,
        "convention": certificate.convention,
        "rotation_only": certificate.rotation_only,
        "measurements": certificate.measurements,
        "rejected": list(certificate.rejected),
        "tolerance": certificate.tolerance,
        "eta": certificate.eta,
        "world_multiplier": None if world is None else world.tolist(),
    }
    # Ids are strings, since many JSON readers would round a 64-bit number.
    blocks = zip(certificate.ids.tolist(), certificate.multipliers.tolist(), strict=True)
    with replacing(path) as file:
        file.write(("{\n" + "".join(f' "{key}": {json.dumps(value)},\n' for key, value in settings.items())).encode())
        file.write(b' "multipliers": {\n')
        file.write(",\n".join(f'  "{key}": {block}' for key, block in blocks).encode())
        file.write(b"\n }\n}\n")


def read_certificate(source: File) -> Certificate:
    """Load a certificate from a path, "-" for standard input, or an open file."""
    with reading(source) as (text, report):
        try:
            fields = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            raise report.error(error.lineno, f"not valid JSON ({error.msg}). Is the certificate cut off?") from error
        except (ValueError, RecursionError) as error:
            raise report.error(None, f"the certificate is damaged: {error}") from error
    if not isinstance(fields, dict) or fields.get("format") != _FORMAT:
        raise report.error(None, "this is not a certificate. Write one with solve --certificate")
    if type(version := fields.get("version")) is int and version > _VERSION:
        raise report.error(
            None, f"the certificate has version {version}, and this release reads up to {_VERSION}. Upgrade"
        )
    try:
        return _version_1(fields)
    except (ValueError, OverflowError) as error:
        raise report.error(None, f"the certificate is damaged: {error}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) != len(pairs):
        raise ValueError("a key is repeated")
    return fields


def _version_1(fields: dict[str, Any]) -> Certificate:
    def field(key: str, *types: type) -> Any:
        if key not in fields or type(fields[key]) not in types:
            raise ValueError(f"{key} is missing or of the wrong type")
        return fields[key]

    def require(key: str, valid: bool) -> None:
        if not valid:
            raise ValueError(f"{key} has an impossible value")

    dimension, count, rejected = field("dimension", int), field("measurements", int), field("rejected", list)
    eta, tolerance, by_id = field("eta", int, float), field("tolerance", int, float), field("multipliers", dict)
    require("version", field("version", int) == 1)
    require("dimension", dimension in (2, 3))
    require("convention", field("convention", str) in get_args(Convention))
    require("measurements", count >= 0)
    require("rejected", all(type(row) is int and 0 <= row < count for row in rejected))
    require("eta", 0 <= eta < math.inf)
    require("tolerance", 0 < tolerance < math.inf)
    require(
        "an id", all(key.isascii() and key.isdigit() and str(int(key)) == key and int(key) < 2**64 for key in by_id)
    )
    ids, world = np.array([int(key) for key in by_id], np.uint64), field("world_multiplier", list, type(None))
    order = np.argsort(ids)
    return Certificate(
        eta=float(eta),
        ids=ids[order],
        multipliers=_blocks(list(by_id.values()), dimension)[order],
        world_multiplier=None if world is None else _blocks([world], dimension)[0],
        convention=fields["convention"],
        rotation_only=field("rotation_only", bool),
        tolerance=float(tolerance),
        measurements=count,
        rejected=tuple(rejected),
    )


def _blocks(values: list[Any], dimension: int) -> Floats:
    fault = f"a multiplier is not a {dimension}×{dimension} matrix of finite numbers"
    try:
        blocks = np.array(values or np.zeros((0, dimension, dimension)))
    except ValueError as error:
        raise ValueError(fault) from error
    if blocks.shape[1:] != (dimension, dimension) or blocks.dtype.kind not in "fi" or not np.isfinite(blocks).all():
        raise ValueError(fault)
    return blocks.astype(float)
