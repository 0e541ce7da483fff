"""Blocks as terminal text, HTML and LaTeX; results as JSON and CSV. Each renderer escapes its own text."""
