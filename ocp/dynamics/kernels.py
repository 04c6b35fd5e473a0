"""The compiled Runge–Kutta sweep over generators stored as runs; see `Runs` and `StageSweep`.

Arrays that are not wanted have no rows. Vectors are padded to a multiple of the lanes' width. The
innermost loops take only a few iterations, so they end on a flag in their data: LLVM would unroll a
counted loop, at more cost than gain.
"""

from typing import Any

import numpy as np

from ocp.numerics.arrays import Index, Real
from ocp.numerics.compiled import kernel, subroutine
from ocp.numerics.lanes import WIDTH, across, add_product, load, spread, store

# The flag of a run is WIDTH · term + these bits, or 0 if its term goes on in the next run.
ENDS_TERM, ENDS_CHUNK = 1, 2

_RUNS = "u4[:, ::1], f8[:, ::1], u4[::1]"
_STAGES = "f8[:, :, ::1]"


@kernel(
    f"void({_RUNS}, f8[:, ::1], b1, b1, {_STAGES}, f8[::1], i8[::1], f8[:, ::1], f8[:, ::1],"
    f"{_STAGES}, {_STAGES}, {_STAGES}, {_STAGES}, {_STAGES})"
)
def sweep(
    runs: Index,
    values: Real,
    mirror: Index,
    table: Real,
    backward: bool,
    restart: bool,
    factors: Real,
    x: Real,
    marks: Index,
    sources: Real,
    states: Real,
    stages: Real,
    changes: Real,
    base: Real,
    partner: Real,
    dots: Real,
) -> None:
    (steps, count, terms), n = factors.shape, len(x)
    # One aligned block holds the operand with its mirror image and margins, the slopes, the
    # current state, the forcing, and in lanes the dot products and the factors.
    block = np.zeros((3 + 2 * count) * n + (3 + 2 * terms) * WIDTH)
    work = block[(-block.ctypes.data // 8) % WIDTH :]
    slopes = 2 * (n + WIDTH)
    current = slopes + count * n
    forcing, sums = current + n, current + n + count * n
    scales = sums + terms * WIDTH
    # Row i lists the weights and places of what makes stage i, and the last row the next state.
    weights, places = np.zeros((count + 1, count + 2)), np.zeros((count + 1, count + 2), np.int64)
    for i in range(count + 1):
        weights[i, 0], places[i, 0], used = table[count, i] if i < count else 1.0, current, 1
        for j in range(count):
            weight = table[i if i < count else count + 1, j]
            if weight != 0:
                weights[i, used], places[i, used] = weight, slopes + j * n
                used += 1
    paired, forced = len(partner) > 0, len(changes) > 0
    for r in range(0, n, WIDTH):
        store(work, current + r, load(x, r))
    for k in range(steps):
        step = steps - 1 - k if backward else k
        mark = marks[step]
        for r in range(0, n if restart else 0, WIDTH):
            store(work, current + r, load(x, r))
        for r in range(0, n if len(sources) and mark >= 0 else 0, WIDTH):
            source = load(sources, mark * n + r)
            store(work, current + r, add_product(load(work, current + r), spread(1.0), source))
        # Part −1 computes the forcing, and part 0 the stages.
        for part in range(-1 if forced else 0, 1):
            for place in range(count):
                i = count - 1 - place if backward else place
                at = (step * count + i) * n
                for r in range(0, n, WIDTH):
                    stage = load(base, at + r) if part < 0 else _sum(weights, places, i, work, r)
                    store(work, WIDTH + r, stage)
                    if len(stages):
                        store(stages, at + r, stage)
                for m in range(len(mirror)):
                    work[np.uint64(WIDTH + n + m)] = work[mirror[m]]
                for j in range(terms):
                    factor = changes[step, i, j] if part < 0 else factors[step, i, j]
                    store(work, scales + j * WIDTH, spread(factor))
                    store(work, sums + j * WIDTH, spread(0.0))
                q, target = np.uint64(0), (forcing if part < 0 else slopes) + i * n
                for r in range(0, n, WIDTH):
                    total = load(work, forcing + i * n + r) if forced and part >= 0 else spread(0.0)
                    other = load(partner, at + r) if paired else spread(0.0)
                    while True:
                        # Two sums take turns, so that neither waits for the last product.
                        image, rest = spread(0.0), spread(0.0)
                        while True:
                            value, operand, flag = runs[q, 0], runs[q, 1], runs[q, 2]
                            rest = add_product(rest, load(values, value), load(work, operand))
                            image, rest = rest, image
                            q += np.uint64(1)
                            if flag:
                                break
                        j, image = flag & -WIDTH, add_product(image, spread(1.0), rest)
                        total = add_product(total, load(work, scales + j), image)
                        if paired:
                            store(work, sums + j, add_product(load(work, sums + j), other, image))
                        if flag & ENDS_CHUNK:
                            break
                    store(work, target + r, total)
                for j in range(terms if paired else 0):
                    dots[step, i, j] = across(load(work, sums + j * WIDTH))
        for r in range(0, n, WIDTH):
            state = _sum(weights, places, count, work, r)
            store(work, current + r, state)
            if len(states) and mark >= 0:
                store(states, mark * n + r, state)
    for r in range(0, n, WIDTH):
        store(x, r, load(work, current + r))


@subroutine
def _sum(weights: Real, places: Index, row: int, work: Real, r: int) -> Any:
    total, q = spread(0.0), np.uint64(0)
    while True:
        total = add_product(total, spread(weights[row, q]), load(work, places[row, q] + r))
        q += np.uint64(1)
        if not places[row, q]:
            return total
