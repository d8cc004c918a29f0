from sesync_py._core.symbolic import Pattern
from sesync_py.arrays import Floats, Ints, Mask

class MeasurementTable:
    def __init__(
        self,
        sources: Ints,
        targets: Ints,
        measured: tuple[Floats, Floats],
        offsets: tuple[Floats, Floats],
        information: Floats,
        *,
        measures_rotation: Mask,
        uses_positions: Mask,
        has_offset: Mask,
        logarithmic: bool,
        size: int,
    ) -> None: ...
    def evaluate(
        self, rotations: Floats, translations: Floats, other_errors: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]: ...
    def jacobians(self, rotations: Floats, translations: Floats, rows: Ints) -> Floats: ...
    def write_hessian(
        self, pattern: Pattern, matrix: Floats, rotations: Floats, translations: Floats, places: Ints, pairs: Ints
    ) -> None: ...

def advance(rotations: Floats, translations: Floats, twists: Floats) -> tuple[Floats, Floats]: ...
def ranks_and_definiteness(information: Floats, lost_pivot: float) -> tuple[Ints, Mask]: ...
def largest_variances(information: Floats, damping: float) -> Floats: ...
def inverse_forms(information: Floats, margin: float, floors: Floats, vectors: Floats) -> Floats: ...
