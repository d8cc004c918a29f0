from typing import NamedTuple

import numpy as np


class Blocks(NamedTuple):
    """A symmetric matrix on a topology, as (width, width, count) for its nodes and for its pairs."""

    nodes: np.ndarray
    pairs: np.ndarray

    def dense(self, topology):
        width, size = len(self.nodes), topology.size
        matrix = np.zeros((size, size, width, width))
        ends = np.maximum(topology.sources, topology.targets), np.minimum(topology.sources, topology.targets)
        np.add.at(matrix, ends, self.pairs.transpose(2, 0, 1))
        matrix = matrix + matrix.transpose(1, 0, 3, 2)
        matrix[np.arange(size), np.arange(size)] = self.nodes.transpose(2, 0, 1)
        return matrix.transpose(0, 2, 1, 3).reshape(size * width, size * width)
