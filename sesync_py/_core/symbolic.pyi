from sesync_py.arrays import Floats, Ints

class EliminationTree:
    entries: float
    operations: float
    def __init__(self, later: Ints, earlier: Ints, size: int) -> None: ...

class Pattern:
    matrix_blocks: int
    entries: float
    operations: float
    def __init__(self, later: Ints, earlier: Ints, size: int) -> None: ...
    def slots(self) -> tuple[Ints, Ints]: ...
    def write(self, matrix: Floats, nodes: Floats, pairs: Floats) -> None: ...
