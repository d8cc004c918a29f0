"""Which measurements to believe. Knows `refinement`, `relaxation`, `linalg` and `graph`."""
