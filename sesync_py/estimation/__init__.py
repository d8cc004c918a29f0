"""From a graph to a result: solve, certify, reject outliers, refine, audit."""
