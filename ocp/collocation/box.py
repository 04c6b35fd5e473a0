"""Extra curvature that keeps a Newton step inside the box of the variables.

Without a barrier, IPOPT cuts a step that crosses a bound as a whole, and so jams. Here the
quadratic model is minimised within the box. Each variable that then rests against a bound gets
just the curvature with which IPOPT's own step takes it there.
"""

import numpy as np
from scipy.linalg import lapack

from ocp.numerics.arrays import Real

# The share of the way to a bound that one step may go, and the room that counts as none.
_LANDING = 0.9
_NO_ROOM = 1e-7
# Rounds in which variables may leave their bounds again, and rounds in all.
_FREE_ROUNDS, _ROUNDS = 4, 8
# Coleman and Li's term, |gradient| / room ahead, slows a variable before it arrives. A little of
# it keeps the model valid over longer steps.
_FORESIGHT = 0.1


def restraint(hessian: Real, gradient: Real, below: Real, above: Real) -> Real:
    """The diagonal to add to a positive definite `hessian`, given the room to both bounds."""
    ahead = np.maximum(np.where(gradient > 0, below, above), 1e-30)
    added = _FORESIGHT * np.abs(gradient) / ahead
    hessian = hessian + np.diag(added)
    least, most = (_LANDING * room * (room > _NO_ROOM) for room in (below, above))
    fixed = least + most == 0
    low, high = fixed | ((least == 0) & (gradient > 0)), ~fixed & (most == 0) & (gradient < 0)
    for turn in range(_ROUNDS):
        step, free = np.where(low, -least, np.where(high, most, 0.0)), ~(low | high)
        if free.any():
            right = -(gradient + hessian @ step)[free]
            step[free] = lapack.dposv(hessian[free][:, free], right, overwrite_a=True)[1]
        slope, held = gradient + hessian @ step, turn >= _FREE_ROUNDS
        was = low, high
        low = (step < -least) | (low & ((slope > 0) | fixed | held))
        high = (step > most) | (high & ((slope < 0) | held))
        if (low == was[0]).all() and (high == was[1]).all():
            break
    room = np.maximum(np.where(low, least, most), 1e-12)
    return added + np.where(low | high, np.abs(slope) / room, 0.0)
