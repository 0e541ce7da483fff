"""The fixed-step schemes and the series that papers use, on plain arrays."""
