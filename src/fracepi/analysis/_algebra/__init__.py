"""Exact expressions and what is computed from them. Nothing here knows about epidemics."""
