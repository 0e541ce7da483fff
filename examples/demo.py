"""Does a fractional order help to describe the influenza outbreak of 1978 in an English boarding school?

Usage: python examples/demo.py [PAGE.html]
"""

import sys
import warnings

import fracepi

page = sys.argv[1] if len(sys.argv) > 1 else "out/demo.html"
warnings.showwarning = lambda message, *where: print(f"Note: {message}", file=sys.stderr)

report = fracepi.write_report("boarding-school", path=page)

print(report.comparison)
print()
print(report.fit)
print(f"\nThe whole report is in {page}")
