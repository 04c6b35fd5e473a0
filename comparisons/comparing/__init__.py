"""Several solvers on one problem, judged by the same re-simulation."""

from comparisons.comparing.comparison import Comparison, file_names
from comparisons.comparing.contest import ComparisonInterrupted, compare
from comparisons.comparing.row import Row

__all__ = ["Comparison", "ComparisonInterrupted", "Row", "compare", "file_names"]
