"""Several solvers on one problem, judged by the same re-simulation."""

from comparisons.comparing.comparison import Comparison, Row, file_names
from comparisons.comparing.contest import ComparisonInterrupted, compare

__all__ = ["Comparison", "ComparisonInterrupted", "Row", "compare", "file_names"]
