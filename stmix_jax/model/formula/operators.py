"""Formulas that read like arithmetic and mean something else. Outside `I(...)`, operators combine terms."""

from collections.abc import Collection, Iterator
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from ...errors import InputError, warn


def _operations(formula: str, *symbols: str) -> Iterator[tuple[str, Any, Any]]:
    """The symbol and the two operands of each such operation."""
    pending = [DefaultFormulaParser().get_ast(formula)]
    while pending:
        if isinstance(node := pending.pop(), ASTNode):
            pending += (operands := list(node.args))
            if node.operator.symbol in symbols and len(operands) == 2:
                yield node.operator.symbol, operands[0], operands[1]


def _terms(operand: Any) -> list[list[str]]:
    """The factors of each term."""
    return [
        [f"`{each}`" if each.eval_method.value == "lookup" and not each.expr.isidentifier() else each.expr
         for each in term.factors]
        for term in operand.to_terms()
    ]  # fmt: skip


def _arithmetic(operand: Any) -> str:
    if isinstance(operand, Token):
        return _terms(operand)[0][0]
    symbol = {":": "*", "^": "**"}.get(operand.operator.symbol, operand.operator.symbol)
    parts = [_arithmetic(each) for each in operand.args]
    return f"({f' {symbol} '.join(parts) if len(parts) > 1 else symbol + parts[0]})"


def check_operators(formula: str) -> None:
    """Refuse an operator that would drop out in silence."""
    for symbol, left, right in _operations(formula, "**", "^", "*", ":", "/", "-"):
        where = {"formula": formula, "symbol": symbol}
        if symbol in ("**", "^"):
            base, exponent = _arithmetic(left), _arithmetic(right)
            if exponent != "1" and (len(_terms(left)) == 1 or not exponent.isdigit()):
                raise InputError.of("formula-power", **where, base=base, exponent=exponent)
            continue
        first, second = _terms(left), _terms(right)
        if symbol == "-":
            kept = [{"1"}, *map(set, first)]
            if absent := [":".join(term) for term in second if set(term) not in kept]:
                minuend = next((":".join(term) for term in reversed(first) if term != ["1"]), "0")
                raise InputError.of("formula-difference", **where, minuend=minuend, term=absent[0])
        elif 1 in (len(first), len(second)):
            others = {factor for term in second for factor in term} - {"1"}
            if twice := [factor for term in first for factor in term if factor in others]:
                raise InputError.of("formula-square", **where, term=twice[0])


def doubt_ratios(formula: str, numbers: Collection[str]) -> None:
    """`region / x` nests x within a category. With a number on the left, a ratio was probably meant."""
    for _, left, right in _operations(formula, "/"):
        if all(factor.expr in numbers for term in left.to_terms() for factor in term.factors):
            warn("formula-ratio", formula=formula, above=_arithmetic(left), below=_arithmetic(right))
