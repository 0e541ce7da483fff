"""From count files to series."""
