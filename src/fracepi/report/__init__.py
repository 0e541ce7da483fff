"""Results as an HTML page or LaTeX."""
