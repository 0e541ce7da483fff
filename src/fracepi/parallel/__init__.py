"""One map over cores or a cluster."""
