"""The pose graph that users build."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sesync_py.arrays import Ids, Unpack
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.graph import checks
from sesync_py.graph.arguments import Arguments
from sesync_py.graph.checks import as_id
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Mark, Measurements
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.graph.readback import Measurement, measurement_of
from sesync_py.graph.storage import Storage
from sesync_py.graph.transforms import TransformLike, as_transforms, dimension_in
from sesync_py.graph.weights import Convention, Noise, check_convention


class PoseGraph:
    """Measurements between poses and landmarks, in 2D or 3D.

    Poses are body-to-world, and an edge from i to j measures pose j in the frame of pose i. Ids are integers from 0
    to 2⁶⁴ − 1, shared by poses and landmarks; mentioning one creates it. Each `add_*` takes amortised constant time.

    A `rotation` is a matrix, SciPy's or GTSAM's rotation, or an angle in 2D. It may also be the whole pose, as a
    homogeneous matrix or GTSAM's pose, with no `translation`.

    Weights are keywords: `kappa` and `tau`, or `sigma_rotation` (radians) and `sigma_translation`, which may be by
    axis, or an `information` matrix, translation first, which is read by `convention`.

    Each `add_*` returns the measurement's index, or a range of them, which never changes. `trusted` says whether
    `robust` has to keep it, or may reject it. By default, it keeps edges between consecutive ids, and priors.
    """

    def __init__(self, dimension: int, *, convention: Convention = "sesync") -> None:
        if not isinstance(dimension, int | np.integer) or dimension not in (2, 3):
            raise InputError(f"dimension must be 2 or 3, not {dimension!r}")
        check_convention(convention)
        empty = Measurements.empty(dimension), Poses._empty(dimension), Landmarks._empty(dimension)
        self._storage = Storage(Contents(*empty, convention=convention))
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
        self,
        edges: ArrayLike,
        rotations: TransformLike,
        translations: ArrayLike | None = None,
        *,
        trusted: bool | None = None,
        **noise: Unpack[Noise],
    ) -> range:
        """Add many edges at once, given as for `from_arrays`."""
        pairs = checks.as_ids(edges, "edges")
        if pairs.shape == (0,):
            pairs = pairs.reshape(0, 2)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise InputError(f"edges has shape {pairs.shape}, expected (m, 2)")
        arguments = self._arguments(Kind.EDGE, *np.ascontiguousarray(pairs.T))
        return self._append(arguments.rows(noise, ("rotations", rotations), ("translations", translations)), trusted)

    def add_edge(
        self,
        i: int,
        j: int,
        rotation: TransformLike,
        translation: ArrayLike | None = None,
        *,
        trusted: bool | None = None,
        **noise: Unpack[Noise],
    ) -> int:
        """Add a measurement of pose j in the frame of pose i."""
        arguments = self._arguments(Kind.EDGE, as_id(i, "i"), as_id(j, "j"))
        return self._append(arguments.rows(noise, ("rotation", rotation), ("translation", translation)), trusted)[0]

    def add_pose_prior(
        self,
        pose: int,
        rotation: TransformLike,
        translation: ArrayLike | None = None,
        *,
        offset: TransformLike | None = None,
        trusted: bool | None = None,
        **noise: Unpack[Noise],
    ) -> int:
        """Add the world pose of a sensor. `offset` is its homogeneous pose on the body, or just its position."""
        arguments = self._arguments(Kind.POSE_PRIOR, as_id(pose, "pose"))
        rows = arguments.rows(noise, ("rotation", rotation), ("translation", translation), offset)
        return self._append(rows, trusted)[0]

    def add_position_prior(
        self,
        pose: int,
        position: ArrayLike,
        *,
        offset: TransformLike | None = None,
        trusted: bool | None = None,
        **noise: Unpack[Noise],
    ) -> int:
        """Add the world position of a sensor, such as a GPS antenna. With no `offset`, `pose` may be a landmark."""
        arguments = self._arguments(Kind.POSITION_PRIOR, as_id(pose, "pose"))
        rows = arguments.rows(noise, None, ("position", position), offset)
        return self._append(rows, trusted, poses=[] if rows.is_on_points[0] else None)[0]

    def add_observation(
        self,
        pose: int,
        landmark: int,
        position: ArrayLike,
        *,
        offset: TransformLike | None = None,
        trusted: bool | None = None,
        **noise: Unpack[Noise],
    ) -> int:
        """Add the position of a landmark in the frame of a sensor on `pose`."""
        arguments = self._arguments(Kind.OBSERVATION, as_id(pose, "pose"), as_id(landmark, "landmark"))
        rows = arguments.rows(noise, None, ("position", position), offset)
        return self._append(rows, trusted, poses=[rows.sources], landmarks=[rows.targets])[0]

    def add_range(self, a: int, b: int, distance: float, *, sigma: float, trusted: bool | None = None) -> int:
        """Add the distance between two poses or landmarks. An id that nothing shows to be a pose is a landmark."""
        arguments = self._arguments(Kind.RANGE, as_id(a, "a"), as_id(b, "b"))
        return self._append(arguments.range(distance, sigma), trusted, poses=[])[0]

    def add_direction(
        self, pose: int, seen: ArrayLike, world: ArrayLike, *, sigma_rotation: float, trusted: bool | None = None
    ) -> int:
        """Add a direction of the `world`, such as gravity's, as it is `seen` in the frame of `pose`. Only in 3D."""
        arguments = self._arguments(Kind.DIRECTION, as_id(pose, "pose"))
        return self._append(arguments.direction(seen, world, sigma_rotation), trusted)[0]

    def add_plane(
        self,
        pose: int,
        seen: ArrayLike,
        world: ArrayLike = (0, 0, 1, 0),
        *,
        sigma_rotation: float,
        sigma_translation: float,
        trusted: bool | None = None,
    ) -> range:
        """Add a known plane, by default the floor z = 0, as it is `seen` in the frame of `pose`. Only in 3D.

        (a, b, c, d) is the plane ax + by + cz + d = 0. It becomes two measurements: a direction, and a distance.
        """
        arguments = self._arguments(Kind.DIRECTION, as_id(pose, "pose"))
        return self._append(arguments.plane(seen, world, sigma_rotation, sigma_translation), trusted)

    def measurement(self, index: int) -> Measurement:
        """A copy of the measurement with this index, even if it was removed."""
        index = self._checked(index)
        return measurement_of(self._storage.row(index), self.convention, self._storage.is_removed(index))

    def remove(self, index: int | Iterable[int]) -> None:
        """Leave one measurement, or several, out of every cost, file and audit. No index changes.

        A pose or landmark that has no value goes with the last measurement that mentions it.
        """
        several = isinstance(index, Iterable) and getattr(index, "shape", None) != ()
        self._storage.remove([self._checked(each) for each in cast(Any, index if several else [index])])

    def set_pose(
        self, pose: int, rotation: TransformLike, translation: ArrayLike | None = None, *, fixed: bool = False
    ) -> None:
        """Give a pose a value, as a VERTEX line does. Once fixed, it keeps its value in every solution."""
        ids, d = as_id(pose, "pose"), self.dimension
        turns, shifts = as_transforms(
            ("rotation", rotation), ("translation", translation), 1, d, lambda _: f"pose {pose}"
        )
        self._set(Poses._unchecked(ids, turns, np.zeros((1, d)) if shifts is None else shifts), d, fixed)

    def set_landmark(self, landmark: int, position: ArrayLike, *, fixed: bool = False) -> None:
        """Give a landmark a value. Once fixed, it keeps its value in every solution."""
        value = Landmarks(as_id(landmark, "landmark"), position)
        self._set(value, value.positions.shape[1], fixed)

    @property
    def dimension(self) -> int:
        return self._storage.merged.dimension

    @property
    def convention(self) -> Convention:
        return self._storage.merged.convention

    @property
    def pose_ids(self) -> Ids:
        """The ids of all poses, in ascending order."""
        return self._contents().pose_ids.copy()

    @property
    def landmark_ids(self) -> Ids:
        return self._contents().landmark_ids.copy()

    @property
    def edges(self) -> Ids:
        """(m, 2): the ids that each measurement joins, by its index. A prior has its pose twice."""
        rows = self._storage.whole()[1].measurements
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
        """The number of measurements that were added. One that was removed keeps its index, and so still counts."""
        return self._storage.version.measurements

    def __repr__(self) -> str:
        return f"<{self.dimension}D PoseGraph with {len(self)} measurements>"

    def __copy__(self) -> "PoseGraph":
        version, contents = self._storage.whole()
        return self._of(contents, self._storage.removals(version))

    @classmethod
    def _of(cls, contents: Contents, removed: Iterable[int] = ()) -> "PoseGraph":
        graph = object.__new__(cls)
        graph._storage, graph._roles = Storage(contents, removed), None
        return graph

    def _contents(self) -> Contents:
        return self._storage.kept()[1]

    def _checked(self, index: Any) -> int:
        if isinstance(index, bool) or not isinstance(index, Integral) or not 0 <= int(index) < len(self):
            raise InputError(f"{index!r} is not the index of a measurement: the graph has {len(self)}")
        return int(index)

    def _claim(self, poses: list[Ids], landmarks: Sequence[Ids]) -> None:
        """Refuse an id in both roles at the call that causes it. An id keeps its role for good."""
        if self._roles is None:
            if not landmarks and not self._storage.merged.landmark_ids.size:
                return
            whole = self._storage.whole()[1]
            self._roles = set(whole.stated_pose_ids.tolist()), set(whole.stated_landmark_ids.tolist())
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
        self._storage.set(value, fixed)

    def _arguments(self, kind: Kind, sources: Ids, targets: Ids | None = None) -> Arguments:
        return Arguments(kind, sources, sources if targets is None else targets, self.dimension, len(self))

    def _append(
        self, rows: Measurements, trusted: bool | None, poses: list[Ids] | None = None, landmarks: Sequence[Ids] = ()
    ) -> range:
        """`poses` and `landmarks` are the ids that have to have those roles. By default, both ends are poses."""
        if trusted is not None:
            if not isinstance(trusted, bool | np.bool_):
                raise InputError(f"trusted must be True, False or None, not {trusted!r}")
            rows = replace(rows, marks=rows.marks | np.int8(Mark.TRUSTED if trusted else Mark.DOUBTED))
        self._claim([rows.sources, rows.targets] if poses is None else poses, landmarks)
        first = self._storage.append(rows)
        return range(first, first + len(rows))


def contents_of(graph: PoseGraph) -> Contents:
    """The snapshot of an argument that ought to be a graph, without the measurements that were removed."""
    return storage_of(graph).kept()[1]


def storage_of(graph: PoseGraph) -> Storage:
    if not isinstance(graph, PoseGraph):
        raise InputError(f"graph must be a PoseGraph, not {type(graph).__name__}. To load a file, call read()")
    return graph._storage
