from sesync_py.arrays import Ints

class EliminationTree:
    entries: float
    operations: float
    def __init__(self, later: Ints, earlier: Ints, size: int) -> None: ...

class Pattern:
    entries: float
    operations: float
    def __init__(self, later: Ints, earlier: Ints, size: int) -> None: ...
