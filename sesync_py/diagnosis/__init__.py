"""Why a map is wrong: try each explanation, and see which makes the graph consistent. See docs/diagnose.md."""
