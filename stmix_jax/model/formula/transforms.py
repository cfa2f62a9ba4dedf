"""What a formula's Python expressions can call, and which of them may be evaluated from a file."""

import ast
import re
from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token
from formulaic.transforms import basis_spline, stateful_transform
from formulaic.utils.code import sanitize_variable_names
from jaxtyping import Float

from ...messages import Message

_SPLINE_DEGREE = 3

CLOSED_LIST = frozenset(
    "I Q C abs log log2 log10 exp exp2 center scale standardize poly bs cr cs cc pspline lag "  # noqa: SIM905
    "Treatment Sum Helmert Diff Poly contr.treatment contr.sum contr.helmert contr.diff contr.poly contr.SAS "
    "np.abs np.arcsinh np.cbrt np.ceil np.clip np.cos np.exp np.expm1 np.floor np.log np.log1p np.log2 "
    "np.log10 np.maximum np.minimum np.pi np.power np.sign np.sin np.sqrt np.square np.tanh np.where".split()
)
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple)
_SYMBOLS = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)


@stateful_transform
def pspline(x: Any, df: int = 10, _state: Any = None) -> dict[int, Float[np.ndarray, " row"]]:
    """`df` cubic B-splines on even knots, summed so that each coefficient is a step of the random walk.

    Beyond the range that set the knots, they go on as straight lines.
    """
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    finite = np.isfinite(x)
    if not _state:
        if not isinstance(df, Integral) or df <= _SPLINE_DEGREE or len(np.unique(x[finite])) < 2:
            raise ValueError(Message("unusable-spline"))
        _state.update(low=x[finite].min(), width=np.ptp(x[finite]))
    pieces = df - _SPLINE_DEGREE
    knots = np.arange(-_SPLINE_DEGREE, pieces + _SPLINE_DEGREE + 1) / pieces
    scaled = (x[finite] - _state["low"]) / _state["width"]
    inside = scaled.clip(0, 1)
    basis = np.full((len(x), df), np.nan)
    basis[finite] = BSpline.design_matrix(inside, knots, _SPLINE_DEGREE).toarray()
    basis[finite] += (scaled - inside)[:, None] * BSpline(knots, np.eye(df), _SPLINE_DEGREE)(inside, nu=1)
    return {step: basis[:, step:].sum(axis=1) for step in range(1, df)}


@stateful_transform
def bs(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's, except that later values beyond the fitted range continue the end pieces."""
    if "knots" in _state:
        options.setdefault("extrapolation", "extend")
    return basis_spline(x, *arguments, _state=_state, **options)


CONTEXT = {"pspline": pspline, "bs": bs}


def parse_expression(expression: str) -> tuple[ast.Expression, dict[str, str]]:
    """The syntax tree that formulaic would evaluate, and the columns behind its names in backticks."""
    quoted: dict[str, str] = {}
    code = sanitize_variable_names(expression, {}, quoted, template="_quoted_{}")
    return ast.parse(code, mode="eval"), quoted


def is_closed(formula: str, columns: Collection[str]) -> bool:
    """Whether it has only columns, constants, arithmetic and `CLOSED_LIST`. Nothing is evaluated."""
    try:
        tokens = [token for token in sanitize_tokens(tokenize(formula)) if token.kind is Token.Kind.PYTHON]
        parsed = [parse_expression(token.token) for token in tokens]
        return all(
            all(map(_is_plain, quoted.values())) and _is_closed(tree.body, quoted, columns)
            for tree, quoted in parsed
        )
    except (FormulaicError, SyntaxError, ValueError, IndexError, RecursionError, MemoryError):
        return False


def _is_plain(text: str) -> bool:
    """formulaic pastes expressions into code of its own, where a quote could end the string around them."""
    return text.isprintable() and not re.search(r"""["'`\\]""", text)


def _is_closed(node: ast.AST, quoted: dict[str, str], columns: Collection[str]) -> bool:
    match node:
        case ast.Constant(value=str(text)):
            return _is_plain(text)
        case ast.Constant(value=value):
            return isinstance(value, int | float | None)
        case ast.Name(id=name):
            return quoted.get(name, name) in columns or name in CLOSED_LIST
        case ast.Attribute(value=ast.Name(id=module), attr=name):
            return f"{module}.{name}" in CLOSED_LIST
        case ast.keyword(arg=str(name), value=value):
            return not name.startswith("_") and _is_closed(value, quoted, columns)
        case ast.Call(func=function):
            known = ast.unparse(function) in CLOSED_LIST
        case _:
            known = isinstance(node, _ARITHMETIC + _SYMBOLS)
    return known and all(_is_closed(child, quoted, columns) for child in ast.iter_child_nodes(node))
