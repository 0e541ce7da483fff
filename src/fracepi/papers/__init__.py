"""Five published papers, recomputed."""

from fracepi.papers._claims import Claim
from fracepi.papers._reproduce import reproduce
from fracepi.papers._reproduction import Reproduction

__all__ = ["Claim", "Reproduction", "reproduce"]
