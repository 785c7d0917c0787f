"""Running one solve, and its result."""
