"""Fit, compare and forecast."""
