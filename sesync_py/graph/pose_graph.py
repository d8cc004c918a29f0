"""The pose graph that users build."""

import threading
from collections import deque
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Ids, Unpack
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.graph import checks
from sesync_py.graph.arguments import Arguments, Named
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses, distinct
from sesync_py.graph.transforms import TransformLike, as_transforms, dimension_in
from sesync_py.graph.weights import Convention, Noise, check_convention

_MERGING = threading.Lock()  # one for all graphs, so that a graph stays picklable
_REMEMBERED = 1024


class Version(NamedTuple):
    """How far a graph had been built."""

    measurements: int
    values: int


class PoseGraph:
    """Measurements between poses and landmarks, in 2D or 3D.

    Poses are body-to-world, and an edge from i to j measures pose j in the frame of pose i. Ids are integers from 0
    to 2⁶⁴ − 1, shared by poses and landmarks; mentioning one creates it. Each `add_*` takes amortised constant time.

    A `rotation` is a matrix, SciPy's or GTSAM's rotation, or an angle in 2D. It may also be the whole pose, as a
    homogeneous matrix or GTSAM's pose, with no `translation`.

    Weights are keywords: `kappa` and `tau`, or `sigma_rotation` (radians) and `sigma_translation`, which may be by
    axis, or an `information` matrix, translation first, which is read by `convention`.
    """

    def __init__(self, dimension: int, *, convention: Convention = "sesync") -> None:
        if not isinstance(dimension, int | np.integer) or dimension not in (2, 3):
            raise InputError(f"dimension must be 2 or 3, not {dimension!r}")
        check_convention(convention)
        self._merged = Contents(
            Measurements.empty(dimension), Poses._empty(dimension), Landmarks._empty(dimension), convention=convention
        )
        self._pending: list[Measurements | Poses | Landmarks | Ids] = []
        self._count = self._values = 0
        self._valued: deque[int | None] = deque(maxlen=_REMEMBERED)  # the latest ids that were given values
        self._roles: tuple[set[int], set[int]] | None = None  # ids of poses and of landmarks, once there are both

    @classmethod
    def from_arrays(
        cls,
        edges: ArrayLike,
        rotations: TransformLike,
        translations: ArrayLike | None = None,
        *,
        convention: Convention = "sesync",
        **noise: Unpack[Noise],
    ) -> "PoseGraph":
        """A graph of edges: (m, 2) ids, (m, d, d) rotations and (m, d) translations, or none for rotation averaging."""
        graph = cls(dimension_in(rotations, translations, "rotations"), convention=convention)
        graph.add_edges(edges, rotations, translations, **noise)
        return graph

    def add_edges(
        self, edges: ArrayLike, rotations: TransformLike, translations: ArrayLike | None = None, **noise: Unpack[Noise]
    ) -> None:
        """Add many edges at once, given as for `from_arrays`."""
        pairs = checks.as_ids(edges, "edges")
        if pairs.shape == (0,):
            pairs = pairs.reshape(0, 2)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise InputError(f"edges has shape {pairs.shape}, expected (m, 2)")
        sources, targets = np.ascontiguousarray(pairs.T)
        self._add(Kind.EDGE, sources, targets, noise, ("rotations", rotations), ("translations", translations))

    def add_edge(
        self, i: int, j: int, rotation: TransformLike, translation: ArrayLike | None = None, **noise: Unpack[Noise]
    ) -> None:
        """Add a measurement of pose j in the frame of pose i."""
        self._add(Kind.EDGE, _one(i, "i"), _one(j, "j"), noise, ("rotation", rotation), ("translation", translation))

    def add_pose_prior(
        self,
        pose: int,
        rotation: TransformLike,
        translation: ArrayLike | None = None,
        *,
        offset: TransformLike | None = None,
        **noise: Unpack[Noise],
    ) -> None:
        """Add the world pose of a sensor. `offset` is its homogeneous pose on the body, or just its position."""
        ids = _one(pose, "pose")
        self._add(Kind.POSE_PRIOR, ids, ids, noise, ("rotation", rotation), ("translation", translation), offset)

    def add_position_prior(
        self, pose: int, position: ArrayLike, *, offset: TransformLike | None = None, **noise: Unpack[Noise]
    ) -> None:
        """Add the world position of a sensor, such as a GPS antenna."""
        ids = _one(pose, "pose")
        self._add(Kind.POSITION_PRIOR, ids, ids, noise, None, ("position", position), offset)

    def add_observation(
        self,
        pose: int,
        landmark: int,
        position: ArrayLike,
        *,
        offset: TransformLike | None = None,
        **noise: Unpack[Noise],
    ) -> None:
        """Add the position of a landmark in the frame of a sensor on `pose`."""
        sources, targets = _one(pose, "pose"), _one(landmark, "landmark")
        self._add(Kind.OBSERVATION, sources, targets, noise, None, ("position", position), offset)

    def add_direction(self, pose: int, seen: ArrayLike, world: ArrayLike, *, sigma_rotation: float) -> None:
        """Add a direction of the `world`, such as gravity's, as it is `seen` in the frame of `pose`. Only in 3D."""
        ids = _one(pose, "pose")
        self._append(self._arguments(Kind.DIRECTION, ids, ids).direction(seen, world, sigma_rotation), Kind.DIRECTION)

    def add_plane(
        self,
        pose: int,
        seen: ArrayLike,
        world: ArrayLike = (0, 0, 1, 0),
        *,
        sigma_rotation: float,
        sigma_translation: float,
    ) -> None:
        """Add a known plane, by default the floor z = 0, as it is `seen` in the frame of `pose`. Only in 3D.

        (a, b, c, d) is the plane ax + by + cz + d = 0. It becomes two measurements: a direction, and a distance.
        """
        ids = _one(pose, "pose")
        rows = self._arguments(Kind.DIRECTION, ids, ids).plane(seen, world, sigma_rotation, sigma_translation)
        self._append(rows, Kind.DIRECTION)

    def set_pose(
        self, pose: int, rotation: TransformLike, translation: ArrayLike | None = None, *, fixed: bool = False
    ) -> None:
        """Give a pose a value, as a VERTEX line does. Once fixed, it keeps its value in every solution."""
        ids, d = _one(pose, "pose"), self.dimension
        turns, shifts = as_transforms(
            ("rotation", rotation), ("translation", translation), 1, d, lambda _: f"pose {pose}"
        )
        self._set(Poses._unchecked(ids, turns, np.zeros((1, d)) if shifts is None else shifts), d, fixed)

    def set_landmark(self, landmark: int, position: ArrayLike, *, fixed: bool = False) -> None:
        """Give a landmark a value. Once fixed, it keeps its value in every solution."""
        value = Landmarks(_one(landmark, "landmark"), position)
        self._set(value, value.positions.shape[1], fixed)

    @property
    def dimension(self) -> int:
        return self._merged.dimension

    @property
    def convention(self) -> Convention:
        return self._merged.convention

    @property
    def pose_ids(self) -> Ids:
        """The ids of all poses, in ascending order."""
        return self._contents().pose_ids.copy()

    @property
    def landmark_ids(self) -> Ids:
        return self._contents().landmark_ids.copy()

    @property
    def edges(self) -> Ids:
        """(m, 2): the ids that each measurement joins, in the order of adding. A prior has its pose twice."""
        rows = self._contents().measurements
        return np.stack([rows.sources, rows.targets], axis=1)

    @property
    def poses(self) -> Poses:
        """The values that the input gave, which may be for only some poses or for none."""
        return self._contents().poses

    @property
    def landmarks(self) -> Landmarks:
        return self._contents().landmarks

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was odd about the input, and what a cost will leave out."""
        return self._contents().warnings_under()

    def __len__(self) -> int:
        """The number of measurements."""
        return self._count

    def __repr__(self) -> str:
        return f"<{self.dimension}D PoseGraph with {len(self)} measurements>"

    def __copy__(self) -> "PoseGraph":
        return self._of(self._contents())

    @classmethod
    def _of(cls, contents: Contents) -> "PoseGraph":
        graph = object.__new__(cls)
        graph._merged, graph._pending, graph._count = contents, [], len(contents.measurements)
        graph._roles, graph._values, graph._valued = None, 0, deque(maxlen=_REMEMBERED)
        return graph

    def _contents(self) -> Contents:
        return self._snapshot()[1]

    def _snapshot(self) -> tuple[Version, Contents]:
        """Later additions leave it alone."""
        with _MERGING:
            if new := self._pending[:]:
                old = self._merged
                tables = [old.measurements, *(item for item in new if isinstance(item, Measurements))]
                fixed = [item for item in new if isinstance(item, np.ndarray)]
                self._merged = replace(
                    old,
                    measurements=Measurements.concatenate(tables),
                    poses=old.poses._updated(*(item for item in new if isinstance(item, Poses))),
                    landmarks=old.landmarks._updated(*(item for item in new if isinstance(item, Landmarks))),
                    fixed=distinct(old.fixed, *fixed) if fixed else old.fixed,
                )
                del self._pending[: len(new)]
            return self._version(), self._merged

    def _version(self) -> Version:
        return Version(self._count, self._values)

    def _since(self, version: Version) -> tuple[Version, Measurements, set[int | None] | None]:
        """What was added after that, in time that does not grow with the graph.

        Last come the ids that were given values, with None for one that was fixed; or None if there were too many.
        """
        with _MERGING:
            now, merged, tables = self._version(), self._merged.measurements, list[Measurements]()
            missing, values = now.measurements - version.measurements, now.values - version.values
            for item in reversed(self._pending):
                if missing <= 0:
                    break
                if isinstance(item, Measurements):
                    tables.append(item)
                    missing -= len(item)
            if missing or not tables:
                tables.append(merged.take(slice(len(merged) - missing, None)))
            valued = set(islice(reversed(self._valued), values)) if values <= _REMEMBERED else None
        return now, Measurements.concatenate(tables[::-1]), valued

    def _claim(self, poses: list[Ids], landmarks: list[Ids]) -> None:
        """Refuse an id in both roles at the call that causes it, since nothing can be taken out of a graph."""
        if self._roles is None:
            if not landmarks and not self._merged.landmark_ids.size:
                return
            self._roles = set(self.pose_ids.tolist()), set(self.landmark_ids.tolist())
        old_poses, old_landmarks = self._roles
        new_poses, new_landmarks = ({key for ids in group for key in ids.tolist()} for group in (poses, landmarks))
        if both := (new_poses & old_landmarks) | (new_landmarks & old_poses) | (new_poses & new_landmarks):
            raise InputError(f"id {min(both)} is used for both a pose and a landmark")
        old_poses |= new_poses
        old_landmarks |= new_landmarks

    def _set(self, value: Poses | Landmarks, dimension: int, fixed: bool) -> None:
        if dimension != self.dimension:
            raise InputError(f"the value for id {value.ids[0]} is {dimension}D, but the graph is {self.dimension}D")
        if isinstance(value, Poses):
            self._claim([value.ids], [])
        else:
            self._claim([], [value.ids])
        with _MERGING:
            self._pending += [value, value.ids] if fixed else [value]
            self._valued.append(None if fixed else int(value.ids[0]))
            self._values += 1

    def _add(
        self,
        kind: Kind,
        sources: Ids,
        targets: Ids,
        noise: Noise,
        rotation: Named | None,
        translation: Named,
        offset: Any = None,
    ) -> None:
        self._append(self._arguments(kind, sources, targets).rows(noise, rotation, translation, offset), kind)

    def _arguments(self, kind: Kind, sources: Ids, targets: Ids) -> Arguments:
        return Arguments(kind, sources, targets, self.dimension, self._count)

    def _append(self, rows: Measurements, kind: Kind) -> None:
        if kind == Kind.OBSERVATION:
            self._claim([rows.sources], [rows.targets])
        else:
            self._claim([rows.sources, rows.targets], [])
        with _MERGING:
            self._pending.append(rows)
            self._count += len(rows)


def _one(value: int, name: str) -> Ids:
    if type(value) is int and 0 <= value < 2**64:
        return np.array([value], np.uint64)
    ids = checks.as_ids(value, name)
    if ids.ndim:
        raise InputError(f"{name} must be one integer id, not an array of shape {ids.shape}")
    return ids.reshape(1)


def contents_of(graph: PoseGraph) -> Contents:
    """The snapshot of an argument that ought to be a graph."""
    if not isinstance(graph, PoseGraph):
        raise InputError(f"graph must be a PoseGraph, not {type(graph).__name__}. To load a file, call read()")
    return graph._contents()
