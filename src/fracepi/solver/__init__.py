"""From equations to trajectories."""
