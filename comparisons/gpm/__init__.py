"""The one- and two-step gradient projection methods of Morzhin and Pechen, GPM-1 and GPM-2."""

from comparisons.gpm.descent import solve
from comparisons.gpm.options import GPM, PaperRule
from comparisons.gpm.pontryagin import Residual, residual

__all__ = ["GPM", "PaperRule", "Residual", "residual", "solve"]
