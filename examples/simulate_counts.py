"""Write the tutorial's counts: two invented towns, one with memory and one without.

Usage: python examples/simulate_counts.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

import fracepi

HERE = Path(__file__).parent
ORDERS = {"Northfield": 0.85, "Southfield": 1.0}
BETA, DISPERSION, DAYS = 0.7, 20, 70

model, rng = fracepi.load(HERE / "town.toml"), np.random.default_rng(0)
dates = pd.date_range("2025-01-06", periods=DAYS).strftime("%d/%m/%Y")
lines = ["Simulated counts for the fracepi tutorial", "Date;Town;New cases"]
for town, order in ORDERS.items():
    expected = np.diff(model.simulate(DAYS, order=order, parameters={"beta": BETA})["cases"])
    counts = rng.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + expected))
    lines += [f"{date};{town};{count}" for date, count in zip(dates, counts, strict=True)]
(HERE / "town.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
