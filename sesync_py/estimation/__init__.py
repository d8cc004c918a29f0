"""From a graph to a result: solve, certify, reject false closures."""
