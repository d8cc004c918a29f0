from collections.abc import Callable

from sesync_py.arrays import Floats, Ints

NEGLIGIBLE: float

class IncompleteFactor:
    def __init__(
        self,
        starts: Ints,
        columns: Ints,
        values: Floats,
        budget: float,
        drop_tolerance: float,
        poll: Callable[[], object],
    ) -> None: ...
    def arrays(self) -> tuple[Floats, Ints, Ints, Floats, Floats, Ints]: ...
    def solve_lower(self, block: Floats) -> None: ...
    def solve_upper(self, block: Floats) -> None: ...
