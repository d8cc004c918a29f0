"""Carry a proof over to a graph that has more edges.

No edge has a negative cost, so the old cost lies below the new one, and its bound still holds. The certificate says so
by giving the new edges no weight. The matrix that an audit tests is then the very one that passed before.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from sesync_py.arrays import Numbers, repeated
from sesync_py.estimation.results import Solution
from sesync_py.graph.certificate import Certificate, ContactTerms, SoftenedTerms
from sesync_py.graph.measurements import Measurements

_Record = TypeVar("_Record", Solution, Certificate)


def carried(certificate: Certificate, count: int, touching: Sequence[int], buffers: "AppendBuffers") -> Certificate:
    """For `count` more edges, of which these touch a pose that has a multiplier. None may be on a fixed pose."""
    contacts, softened, d = certificate.contacts, certificate.softened, certificate.dimension
    if contacts is not None:
        blank = (repeated(0, float, count, *each.shape[1:]) for each in contacts)
        contacts = ContactTerms._make(
            map(buffers.appended, [f"contact {name}" for name in contacts._fields], contacts, blank)
        )
    elif touching:
        rows = np.array(touching, np.int64) + (certificate.measurements - len(certificate.rejected))
        new = SoftenedTerms(rows, *(np.zeros((len(rows), *shape)) for shape in ((), (), (d, d), (d,))))
        softened = new if softened is None else SoftenedTerms._make(map(buffers.appended, new._fields, softened, new))
    return altered(certificate, contacts=contacts, softened=softened, measurements=certificate.measurements + count)


def with_earlier_bound(
    solution: Solution, earlier: Solution, rows: Measurements, fixed_or_free: frozenset[int]
) -> Solution:
    """If that is higher, and its proof holds with these `rows` added. Priors and fixed poses would move the world."""
    if solution.certified or solution.rejected != earlier.rejected:
        return solution
    plain = (rows.is_relative_pose & (rows.sources != rows.targets)).all()
    if not (plain and fixed_or_free.isdisjoint([*rows.sources.tolist(), *rows.targets.tolist()])):
        return solution
    if not solution.lower_bound < earlier.lower_bound <= solution.objective:
        return solution
    certificate = carried(earlier.certificate, len(rows), range(len(rows)), AppendBuffers())
    return altered(solution, lower_bound=earlier.lower_bound, certificate=certificate)


def altered(record: _Record, **changes: object) -> _Record:
    """`dataclasses.replace`, in a tenth of its time."""
    other = object.__new__(type(record))
    vars(other).update(vars(record), **changes)
    return other


class AppendBuffers:
    """Arrays that grow at their ends, in time that does not depend on their lengths.

    Each is a read-only view of a longer one. No row is written twice, so earlier views never change.
    """

    def __init__(self) -> None:
        self._stores: dict[str, tuple[Numbers, int]] = {}

    def appended(self, name: str, array: Numbers, rows: Numbers) -> Numbers:
        """The two joined. That copies `array` only if it is not the last result for this name, or room has run out."""
        (store, used), total = self._stores.get(name, (array, -1)), len(array) + len(rows)
        if array.base is not store or len(array) != used or total > len(store):
            store = np.empty((total + total // 8 + 16, *array.shape[1:]), array.dtype)
            store[: len(array)] = array
        self._stores[name] = store, total
        store[len(array) : total] = rows
        joined = store[:total]
        joined.setflags(write=False)
        return joined
