"""Results as an HTML page or LaTeX."""

from fracepi.report._report import Report, write_report

__all__ = ["Report", "write_report"]
