"""Simulated systems whose links are known, and scores against those links."""

from streamgc.systems.catalog import SYSTEMS, simulate, stream
from streamgc.systems.scoring import Score, score
from streamgc.systems.simulation import Simulation

__all__ = ["SYSTEMS", "Score", "Simulation", "score", "simulate", "stream"]
