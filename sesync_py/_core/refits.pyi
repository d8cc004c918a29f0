import numpy as np
from numpy.typing import NDArray

from sesync_py.arrays import Floats, Ints, Mask

COLUMNS: int

class NoisyRows:
    def __init__(
        self,
        jacobians: Floats,
        sources: Ints,
        targets: Ints,
        size: int,
        errors: Floats,
        kept: Mask,
        draws: NDArray[np.uint8],
        levels: Floats,
    ) -> None: ...
    def gradients(self) -> Floats: ...
    def misfits(self, rows: Ints, steps: Floats) -> Floats: ...
    def moments(self, rows: Ints, steps: Floats, with_noise: bool) -> tuple[Floats, Floats]: ...

def running_sums(matrices: Floats, samples: Floats) -> Floats: ...
def moments_of_differences(sums: Floats, firsts: Ints, ends: Ints) -> tuple[Floats, Floats]: ...
