"""Poses and landmarks by id: read-only mappings over stacked arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Floats, Ids, Ints, Mask, identities
from sesync_py.errors import InputError, UnknownIdError
from sesync_py.graph import checks
from sesync_py.graph.transforms import TransformLike, as_transforms, dimension_in, matrices_of

_Self = TypeVar("_Self", bound="_ById")


def locate(sorted_ids: Ids, ids: Ids) -> tuple[Ints, Mask]:
    """The row of each of `ids` in `sorted_ids`, and whether it is there at all."""
    if not len(sorted_ids):
        return np.zeros(ids.shape, np.intp), np.zeros(ids.shape, bool)
    rows = np.minimum(np.searchsorted(sorted_ids, ids), len(sorted_ids) - 1)
    return rows, sorted_ids[rows] == ids


def distinct(*groups: Ids) -> Ids:
    """The sorted ids that occur in any group. Sorting beats `np.unique`'s hash table on runs of ids."""
    ids = np.sort(np.concatenate(groups))
    return np.concatenate([ids[:1], ids[1:][ids[1:] != ids[:-1]]])


class Pending(Protocol):
    """Values that are gathered into arrays only if those are asked for."""

    def __len__(self) -> int: ...

    def arrays(self) -> tuple[Any, ...]: ...

    def peek(self, key: int) -> Floats | None:
        """One value, if it can be had without the arrays."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _ById(Mapping[int, Floats]):
    """Arrays with a row for each id, that can be read as a mapping."""

    ids: Ids
    """(n,) in ascending order."""

    def _store(self, ids: Ids, *columns: Floats) -> None:
        if len(ids) > 1 and not (ids[1:] > ids[:-1]).all():
            order = np.argsort(ids, kind="stable")
            ids, columns = ids[order], tuple(column[order] for column in columns)
            if (repeated := ids[1:][ids[1:] == ids[:-1]]).size:
                raise InputError(f"ids holds {repeated[0]} more than once")
        self._hold(ids, *columns)

    def _hold(self, *arrays: Any) -> None:
        for name, array in zip(self.__dataclass_fields__, arrays, strict=True):
            view = vars(self)[name] = array.view()
            view.setflags(write=False)

    @classmethod
    def _unchecked(cls: type[_Self], ids: Ids, *columns: Floats) -> _Self:
        """Wrap arrays that are known to be valid, without copying them."""
        self = object.__new__(cls)
        self._store(ids, *columns)
        return self

    @classmethod
    def _ascending(cls: type[_Self], ids: Ids, *columns: Floats) -> _Self:
        """The same for ids that are known to rise, in time that does not grow with their number."""
        self = object.__new__(cls)
        self._hold(ids, *columns)
        return self

    @classmethod
    def _deferred(cls: type[_Self], pending: Pending) -> _Self:
        self = object.__new__(cls)
        vars(self)["_pending"] = pending
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in self.__dataclass_fields__ or "_pending" not in vars(self):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            self._store(*self._pending.arrays())
            return vars(self)[name]

    def _peek(self, key: int) -> Floats | None:
        pending = vars(self).get("_pending")
        return pending.peek(key) if pending is not None and isinstance(key, int | np.integer) else None

    def _arrays(self) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in self.__dataclass_fields__])

    def _take(self: _Self, rows: Ints | Mask) -> _Self:
        return self._unchecked(*(array[rows] for array in self._arrays()))

    def _updated(self: _Self, *others: _Self) -> _Self:
        """The union. Where an id is in several, the last one counts."""
        if not others:
            return self
        arrays = [np.concatenate(parts) for parts in zip(*(each._arrays() for each in (self, *others)), strict=True)]
        _, from_end = np.unique(arrays[0][::-1], return_index=True)
        return self._unchecked(*(array[::-1][from_end] for array in arrays))

    def _row(self, key: object) -> int:
        if isinstance(key, Integral) and 0 <= int(key) < 2**64:
            row = int(np.searchsorted(self.ids, np.uint64(int(key))))
            if row < len(self.ids) and int(self.ids[row]) == int(key):
                return row
        raise UnknownIdError(f"{key!r} is not among the ids of these {type(self).__name__.lower()}")

    def __len__(self) -> int:
        pending = vars(self).get("_pending")
        return len(self.ids if pending is None else pending)

    def __iter__(self) -> Iterator[int]:
        return iter(self.ids.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and all(map(np.array_equal, self._arrays(), other._arrays()))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._unchecked, self._arrays()

    def __repr__(self) -> str:
        return f"<{len(self)} {type(self).__name__}>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Poses(_ById):
    """Body-to-world poses. `poses[id]` is a (d+1)×(d+1) homogeneous matrix."""

    rotations: Floats
    """(n, d, d), in the order of `ids`."""
    translations: Floats
    """(n, d), in the order of `ids`."""

    def __init__(self, ids: ArrayLike, rotations: TransformLike, translations: ArrayLike | None = None) -> None:
        keys, d = checks.as_ids(ids, "ids").ravel(), dimension_in(rotations, translations, "rotations")
        named = ("rotations", rotations), ("translations", translations)
        turns, shifts = as_transforms(*named, len(keys), d, lambda row: f"pose {keys[row]}")
        self._store(keys, turns, np.zeros((len(keys), d)) if shifts is None else shifts)

    @classmethod
    def from_matrices(cls, ids: ArrayLike, matrices: TransformLike) -> "Poses":
        """Poses from a stack of homogeneous matrices, (n, d+1, d+1)."""
        stack = matrices_of(matrices, "matrices")
        if stack.shape[1:] not in ((3, 3), (4, 4)):
            raise InputError(f"matrices has shape {stack.shape}, expected (n, 3, 3) or (n, 4, 4)")
        if not np.allclose(stack[:, -1], np.eye(stack.shape[1])[-1], atol=1e-6):
            raise InputError("matrices must be homogeneous: the last row of each is (0, ..., 0, 1)")
        return cls(ids, stack[:, :-1, :-1], stack[:, :-1, -1])

    @classmethod
    def _empty(cls, dimension: int) -> "Poses":
        return cls._unchecked(np.zeros(0, np.uint64), identities(0, dimension), np.zeros((0, dimension)))

    @property
    def dimension(self) -> int:
        return self.translations.shape[1]

    @property
    def matrices(self) -> Floats:
        """(n, d+1, d+1): the homogeneous matrices, in the order of `ids`. `np.asarray(poses)` is the same."""
        matrices = identities(len(self), self.dimension + 1).copy()
        matrices[:, :-1, :-1], matrices[:, :-1, -1] = self.rotations, self.translations
        return matrices

    @property
    def times(self) -> Floats | None:
        """(n,) in seconds, in the order of `ids`, if they came with the poses from a file."""
        return vars(self).get("_times")

    def _timed(self, times: Floats | None) -> "Poses":
        timed = self._unchecked(*self._arrays())
        vars(timed)["_times"] = times
        return timed

    def __reduce__(self) -> tuple[Any, ...]:
        return self._unchecked, self._arrays(), {"_times": self.times}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.matrices, dtype)

    def __getitem__(self, key: int) -> Floats:
        if (matrix := self._peek(key)) is not None:
            return matrix
        row, matrix = self._row(key), np.eye(self.dimension + 1)
        matrix[:-1, :-1], matrix[:-1, -1] = self.rotations[row], self.translations[row]
        return matrix


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Landmarks(_ById):
    """Points in the world frame. `landmarks[id]` is a vector of length d."""

    positions: Floats
    """(n, d), in the order of `ids`."""

    def __init__(self, ids: ArrayLike, positions: ArrayLike) -> None:
        keys = checks.as_ids(ids, "ids").ravel()
        points = checks.as_floats(positions, "positions")
        shape = (_dimension_of(points, "positions"),)
        self._store(keys, checks.as_stack(points, "positions", len(keys), shape, lambda row: f"landmark {keys[row]}"))

    @classmethod
    def _empty(cls, dimension: int) -> "Landmarks":
        return cls._unchecked(np.zeros(0, np.uint64), np.zeros((0, dimension)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.positions, dtype)

    def __getitem__(self, key: int) -> Floats:
        position = self._peek(key)
        return self.positions[self._row(key)].copy() if position is None else position


def _dimension_of(array: Floats, name: str) -> int:
    """The length of the last axis, which has to be 2 or 3."""
    if array.ndim == 0 or array.shape[-1] not in (2, 3):
        raise InputError(f"{name} has shape {array.shape}, but its last axis must have length 2 (2D) or 3 (3D)")
    return array.shape[-1]
