"""The adaptive solver, in numba. Only the process that compiles it imports this package."""
