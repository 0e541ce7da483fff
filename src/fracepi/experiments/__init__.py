"""Sweeps, sensitivity and control."""
