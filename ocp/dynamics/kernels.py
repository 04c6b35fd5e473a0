"""The compiled Runge–Kutta sweep over generators stored as runs; see `Runs` and `StageSweep`.

A dense K = A + iB is not cut into runs. With M = Re ρ + Im ρ, the map Kρ + ρK† is

    M ↦ U + Vᵀ,    U + iV = (A − iB)(M + iMᵀ),

so the terms are first summed to one K. For the dots with a partner P, one more product serves all:

    P · (Uⱼ + Vⱼᵀ) = Aⱼ · U' − Bⱼ · V',    U' + iV' = (Pᵀ − iP)(M + iMᵀ).

Arrays that are not wanted have no rows, and d is 0 if there is no dense K. Vectors are padded to a
multiple of the lanes' width. The innermost loops are short, and end on a flag in their data.
"""

import numpy as np

from ocp.numerics.arrays import Index, Real
from ocp.numerics.compiled import inlined, kernel
from ocp.numerics.lanes import (
    WIDTH,
    across,
    add,
    add_product,
    load,
    repeat,
    spread,
    store,
    transpose,
)

# A run is a word and its term. Loads bound the product, so the word holds the place of the operand
# from bit SHIFT on, below it that of the values, a multiple of WIDTH, and these flags.
ENDS_TERM, ENDS_CHUNK, SHIFT = 1, 2, 31

_RUNS = "i8[::1], f8[:, ::1], u4[:, ::1], u4[:, ::1], f8[:, ::1], i8"
_STAGES = "f8[:, :, ::1]"


@kernel(
    f"void({_RUNS}, f8[:, ::1], b1, b1, {_STAGES}, f8[::1], i8[::1], f8[:, ::1], f8[:, ::1],"
    f"{_STAGES}, {_STAGES}, {_STAGES}, {_STAGES}, {_STAGES})"
)
def sweep(
    runs: Index,
    values: Real,
    tiles: Index,
    singles: Index,
    effective: Real,
    d: int,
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
    # current state, the dot products in lanes, the factors, and then A, B, U and V.
    block = np.zeros((3 + count + 4 * (d > 0)) * n + (5 + 2 * terms) * WIDTH)
    work = block[(-block.ctypes.data // 8) % WIDTH :]
    slopes = 2 * (n + WIDTH)
    current = slopes + count * n
    sums, scales = current + n, current + n + terms * WIDTH
    a = scales + terms * WIDTH
    u, v = a + 2 * n, a + 3 * n + WIDTH
    # Row i lists the weights and places of the slopes in stage i, and the last row in the next x.
    weights, places = np.zeros((count + 1, count + 1)), np.zeros((count + 1, count + 1), np.int64)
    for i in range(count + 1):
        places[i, 0], used = current, 0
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
            store(work, current + r, add(load(work, current + r), load(sources, mark * n + r)))
        # Part −1 starts the slopes with the forcing, and part 0 computes the stages.
        for part in range(-1 if forced else 0, 1):
            for place in range(count):
                i = count - 1 - place if backward else place
                at, target, adding = (step * count + i) * n, slopes + i * n, forced and part >= 0
                if part < 0:
                    for r in range(0, n, WIDTH):
                        store(work, WIDTH + r, load(base, at + r))
                else:
                    _sum(work, n, current, table[count, i], weights, places, i, WIDTH)
                _mirror(tiles, singles, work, WIDTH, WIDTH + n)
                for j in range(terms):
                    work[scales + j] = changes[step, i, j] if part < 0 else factors[step, i, j]
                if d:
                    for r in range(0, n, WIDTH):
                        real = imag = spread(0.0)
                        for j in range(terms):
                            scale, own = repeat(work, scales + j), 2 * j * n + r
                            real = add_product(real, scale, load(effective, own))
                            imag = add_product(imag, scale, load(effective, own + n))
                        store(work, a + r, real)
                        store(work, a + n + r, imag)
                    _product(work, a, d, 1, a + n, work, n, d, u, v)
                    _mirror(tiles, singles, work, v, a)
                q = np.uint64(0)
                for r in range(0, n, WIDTH):
                    total = load(work, target + r) if adding else spread(0.0)
                    if d:
                        total = add(total, add(load(work, u + r), load(work, a + r)))
                    other = load(partner, at + r) if paired else spread(0.0)
                    while True:
                        image = spread(0.0)
                        while True:
                            word, q = runs[q], q + np.uint64(2)
                            value, operand = word & ((1 << SHIFT) - WIDTH), word >> SHIFT
                            image = add_product(image, load(values, value), load(work, operand))
                            if word & ENDS_TERM:
                                break
                        j = runs[q - np.uint64(1)]
                        total = add_product(total, repeat(work, scales + j), image)
                        if paired:
                            own = sums + j * WIDTH
                            store(work, own, add_product(load(work, own), other, image))
                        if word & ENDS_CHUNK:
                            break
                    store(work, target + r, total)
                    if len(stages):
                        store(stages, at + r, load(work, WIDTH + r))
                if paired and d:
                    _product(partner, at, 1, d, at, work, n, d, u, v)
                for j in range(terms if paired else 0):
                    total, rest = load(work, sums + j * WIDTH), spread(0.0)
                    store(work, sums + j * WIDTH, rest)
                    for r in range(0, n if d else 0, WIDTH):
                        own = 2 * j * n + r
                        total = add_product(total, load(effective, own), load(work, u + r))
                        rest = add_product(rest, load(effective, own + n), load(work, v + r))
                    dots[step, i, j] = across(add_product(total, spread(-1.0), rest))
        _sum(work, n, current, 1.0, weights, places, count, current)
        for r in range(0, n if len(states) and mark >= 0 else 0, WIDTH):
            store(states, mark * n + r, load(work, current + r))
    for r in range(0, n, WIDTH):
        store(x, r, load(work, current + r))


@inlined
def _sum(
    work: Real, n: int, x: int, inflow: float, weights: Real, places: Index, row: int, target: int
) -> None:
    weight, first, second = spread(weights[row, 0]), places[row, 0], places[row, 1]
    for r in range(0, n, WIDTH):
        total = add_product(spread(0.0), spread(inflow), load(work, x + r))
        total, q, place = add_product(total, weight, load(work, first + r)), np.uint64(1), second
        while place:
            total = add_product(total, spread(weights[row, q]), load(work, place + r))
            q += np.uint64(1)
            place = places[row, q]
        store(work, target + r, total)


@inlined
def _mirror(tiles: Index, singles: Index, work: Real, source: int, target: int) -> None:
    for t in range(len(tiles)):
        transpose(work, source + tiles[t, 0], tiles[t, 1], target + tiles[t, 2], tiles[t, 3])
    for m in range(len(singles)):
        work[np.uint64(target + singles[m, 1])] = work[np.uint64(source + singles[m, 0])]


@inlined
def _product(
    left: Real, a: int, down: int, along: int, b: int, work: Real, n: int, d: int, u: int, v: int
) -> None:
    """U + iV = (A − iB)(M + iMᵀ), for A and B in `left`. A has the strides `down` and `along`.

    The lanes that overhang a row are overwritten by the next one.
    """
    for row in range(d):
        for r in range(0, d, WIDTH):
            am = an = bm = bn = spread(0.0)
            for c in range(d):
                m, mt = load(work, WIDTH + c * d + r), load(work, WIDTH + n + c * d + r)
                real, imag = repeat(left, a + row * down + c * along), repeat(left, b + row * d + c)
                am, an = add_product(am, real, m), add_product(an, real, mt)
                bm, bn = add_product(bm, imag, m), add_product(bn, imag, mt)
            store(work, u + row * d + r, add(am, bn))
            store(work, v + row * d + r, add_product(an, spread(-1.0), bm))
    store(work, u + d * d, spread(0.0))
