"""One problem solved over a grid of its numbers."""

from comparisons.sweeping.course import SweepInterrupted, sweep
from comparisons.sweeping.table import Point, Sweep

__all__ = ["Point", "Sweep", "SweepInterrupted", "sweep"]
