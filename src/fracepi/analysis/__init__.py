"""R0, equilibria, stability, bifurcation and well-posedness."""
