"""One map over cores or a cluster."""

from fracepi.parallel._budget import worker_count
from fracepi.parallel._map import Progress, connect, parallel_imap, parallel_map

__all__ = ["Progress", "connect", "parallel_imap", "parallel_map", "worker_count"]
