"""Operators written as expressions, such as "0.5*Z0 + dag(a1)*a1". They are parsed, never run."""

import ast
import cmath
import re
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from ocp import limits
from ocp.errors import InputError, refuse, show, suggest
from ocp.numerics.arrays import Complex

PAULI: dict[str, Complex] = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}
_CONSTANTS = {"pi": complex(cmath.pi), "e": complex(cmath.e)}
_OF_NUMBERS = {"sqrt": cmath.sqrt, "exp": cmath.exp, "sin": cmath.sin, "cos": cmath.cos}
# Up to this size, dense arithmetic costs less than setting up sparse matrices.
_DENSE = 48
_LOCAL = re.compile(r"([anXYZ])(0|[1-9][0-9]{0,2})")
_PARTS = "a0, n0, X0, Y0, Z0 (for subsystem 0, and so on), I, dag, numbers, 1j, pi and sqrt"


@lru_cache(maxsize=256)
def parse(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            "",
            f"an expression may have {limits.EXPRESSION_LENGTH} characters, but has {len(text)}. "
            "Give the operator as a matrix, or in a file",
        )
    if (body := syntax_tree(text)) is None:
        raise refuse("", "a matrix or an expression such as '0.5*Z0 + dag(a1)*a1'", text)
    return body


def syntax_tree(text: str) -> ast.expr | None:
    """That of arithmetic as people type it, with ^, − and π. None if it is no expression."""
    spelt = " ".join(text.replace("^", "**").replace("−", "-").replace("π", "pi").split())
    try:
        return ast.parse(spelt, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def evaluate(text: str, dims: tuple[int, ...]) -> Complex:
    """The matrix on subsystems of the sizes `dims`. A number stands for that multiple of I."""
    try:
        with np.errstate(all="ignore"):
            return _dense(_as_matrix(_value(parse(text), dims, 0), dims))
    except LookupError as error:
        cause = error.args[0]
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = "divides by zero or overflows"
    raise InputError("", f"the expression {show(text)} {cause}")


def _value(node: ast.expr, dims: tuple[int, ...], depth: int) -> Any:
    """A complex number or a matrix, which is sparse if it is large."""
    if depth > limits.FORMULA_DEPTH:
        raise LookupError(f"is nested more than {limits.FORMULA_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() | complex() as x) if not isinstance(x, bool):
            return complex(x)
        case ast.Name(id=name):
            return _CONSTANTS[name] if name in _CONSTANTS else _named(name, dims)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            value = _value(operand, dims, depth + 1)
            # 0 − x keeps the imaginary part of a real number at +0, on the usual side of sqrt.
            negative = 0 - value if isinstance(value, complex) else -value
            return negative if isinstance(sign, ast.USub) else value
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return _call(name, _value(argument, dims, depth + 1))
        case ast.BinOp():
            # A long sum is a chain to the left, which is no nesting.
            chain = []
            while isinstance(node, ast.BinOp):
                chain.append(node)
                node = node.left
            value = _value(node, dims, depth + 1)
            for link in reversed(chain):
                value = _combine(link.op, value, _value(link.right, dims, depth + 1), dims)
            return value
    raise LookupError(f"may hold only {_PARTS}, with + - * / ** and brackets")


def _combine(op: ast.operator, left: Any, right: Any, dims: tuple[int, ...]) -> Any:
    numbers = isinstance(left, complex) + isinstance(right, complex)
    match op:
        case ast.Add() | ast.Sub():
            if numbers == 1:
                left, right = _as_matrix(left, dims), _as_matrix(right, dims)
            return left + right if isinstance(op, ast.Add) else left - right
        case ast.Mult():
            return left * right if numbers else left @ right
        case ast.Div() if isinstance(right, complex):
            return left / right if numbers == 2 else left * (1 / right)
        case ast.Div():
            raise LookupError("divides by an operator")
        case ast.Pow() if numbers == 2:
            return left**right
        case ast.Pow() if isinstance(right, complex) and right in range(limits.DIMENSION + 1):
            return _stored(np.linalg.matrix_power(_dense(left), int(right.real)))
        case ast.Pow():
            raise LookupError(f"may take only whole powers of operators, 0 to {limits.DIMENSION}")
    raise LookupError("may join its parts only with + - * / and **")


def _call(name: str, value: Any) -> Any:
    if name == "dag":
        return value.conjugate() if isinstance(value, complex) else value.conj().T
    if name not in _OF_NUMBERS:
        hint = suggest(name, ["dag", *_OF_NUMBERS])
        raise LookupError(f"has the unknown function {name!r}; {hint}")
    if not isinstance(value, complex):
        raise LookupError(f"takes {name} of an operator, but it serves numbers only")
    return _OF_NUMBERS[name](value)


def _as_matrix(value: Any, dims: tuple[int, ...]) -> Any:
    return value * _named("I", dims) if isinstance(value, complex) else value


@lru_cache(maxsize=256)
def _named(name: str, dims: tuple[int, ...]) -> Any:
    d = prod(dims)
    if name == "I":
        return _stored(np.eye(d, dtype=complex))
    found = _LOCAL.fullmatch(name)
    if not found:
        timed = "; time dependence belongs in a drive's amplitude" if name in ("t", "T") else ""
        raise LookupError(f"has the unknown name {name!r}; it may use {_PARTS}{timed}")
    letter, site = found[1], int(found[2])
    if site >= len(dims):
        raise LookupError(f"has {name}, but the subsystems count from 0 to {len(dims) - 1}")
    size, step = dims[site], prod(dims[site + 1 :])
    if letter in PAULI and size != 2:
        raise LookupError(f"has the Pauli matrix {name}, but subsystem {site} has {size} levels")
    ladder = np.arange(size, dtype=complex)
    local = (PAULI | {"n": np.diag(ladder), "a": np.diag(np.sqrt(ladder[1:]), 1)})[letter]
    level = np.arange(d) // step % size
    row, target = np.nonzero(local[level])
    entries = local[level[row], target], (row, row + (target - level[row]) * step)
    return _stored(sparse.coo_array(entries, shape=(d, d)))


def _stored(matrix: Any) -> Any:
    return _dense(matrix) if matrix.shape[0] <= _DENSE else sparse.csr_array(matrix)


def _dense(matrix: Any) -> Complex:
    """An array of its own, with no negative zeros."""
    return (matrix.toarray() if sparse.issparse(matrix) else matrix) + 0.0
