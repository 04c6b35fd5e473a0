"""Section 6 of O. V. Morzhin and A. N. Pechen, arXiv:2405.06365, computed anew."""

from comparisons.paper.findings import Finding
from comparisons.paper.report import Report, file_names, reproduce

__all__ = ["Finding", "Report", "file_names", "reproduce"]
