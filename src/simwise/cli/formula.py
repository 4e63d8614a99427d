"""Arithmetic on names, so that a problem file can say "drag / lift" or "purity >= 0.95" without any Python."""

import ast
import functools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from simwise.checks import unknown_name
from simwise.errors import ProblemError

_LONGEST = 10_000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
}
_OF_ONE = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "−": "-", "×": "*"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]?\d+)?"
_TOLERANCE = re.compile(rf"(?:\+-|\+/-|±)\s*({_NUMBER})\s*$")


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    tree: ast.expr
    """Its names are those of the user, which need not be names to Python."""

    @classmethod
    def parse(cls, text: str, known: Collection[str] = ()) -> "Formula":
        """A `known` name needs no backticks, whatever letters it has."""
        if len(text) > _LONGEST:
            raise ProblemError(f"A formula has at most {_LONGEST:,} letters. Write this one as a Python function.")
        names: list[str] = []

        def respell(match: re.Match[str]) -> str:
            if name := match["quoted"] or match["known"] or match["word"]:
                names.append(name)
                return f" _{len(names) - 1} "
            return "==" if match[0] == "=" else _SPELLINGS.get(match[0], match[0])

        odd = sorted((name for name in known if not name.isidentifier()), key=len, reverse=True)
        tokens = (
            rf"`(?P<quoted>[^`]+)`|(?<![\w.])(?P<known>{'|'.join(map(re.escape, odd)) or '(?!)'})(?![\w.])|{_NUMBER}"
            r"|\w+\s*\(|(?P<word>[^\W\d][\w.]*)|[<>=!]=|\S"
        )
        try:
            if "#" in (source := re.sub(tokens, respell, text)):
                raise SyntaxError
            tree = ast.parse(f"({source})", mode="eval").body
            _check(tree, names)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, ProblemError):
                raise
            raise ProblemError(
                f'{text!r:.200} is neither a formula, such as "drag / lift", nor a function, such as "model.py:loss". '
                "Write numbers with a decimal point, and put a name that has spaces or signs in `backticks`."
            ) from None
        return cls(text, tree)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """In the order of the text."""
        nodes = [node for node in ast.walk(self.tree) if isinstance(node, ast.Name) and hasattr(node, "place")]
        return tuple(dict.fromkeys(node.id for node in sorted(nodes, key=lambda node: vars(node)["place"])))

    def value(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):  # the gate reports what is not finite
            return _value(self.tree, values)


@dataclass(frozen=True)
class Condition:
    """`excess` is at most 0 where a limit holds, and 0 where an equality does."""

    excess: Formula
    equality: bool
    strict: bool
    tolerance: float | None


def parse_conditions(text: str, known: Collection[str] = ()) -> list[Condition]:
    """One condition for each sign of a text such as "0 <= a <= b" or "lift = 0.8 +- 0.01"."""
    tolerance = _TOLERANCE.search(text)
    tree = Formula.parse(text[: tolerance.start()] if tolerance else text, known).tree
    if not isinstance(tree, ast.Compare):
        raise ProblemError(f'{text!r} compares nothing. Write a limit, as in "{text} <= 0", or name a function.')
    conditions = []
    for sign, (left, right) in zip(tree.ops, pairwise([tree.left, *tree.comparators]), strict=True):
        if tolerance and not isinstance(sign, ast.Eq):
            raise ProblemError(f'In {text!r}, only an equality can have a tolerance: "lift = 0.8 +- 0.01".')
        low, high = (right, left) if isinstance(sign, ast.Gt | ast.GtE) else (left, right)
        excess = Formula(text, ast.BinOp(low, ast.Sub(), high))
        if not excess.names:
            raise ProblemError(f"{text!r} compares two numbers. Name what is to be limited.")
        width = float(tolerance[1]) if tolerance else None
        conditions.append(Condition(excess, isinstance(sign, ast.Eq), isinstance(sign, ast.Lt | ast.Gt), width))
    return conditions


def _check(node: ast.AST, names: list[str]) -> None:
    """Refuse all but arithmetic, and put the user's names back."""
    children: list[ast.expr] = []
    match node:
        case ast.Constant(value=int() | float()):
            pass
        case ast.Name(id=placeholder) if re.fullmatch(r"_\d+", placeholder):
            vars(node)["place"] = place = int(placeholder[1:])
            node.id = names[place]
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            children = [left, right]
        case ast.UnaryOp(unary, operand) if type(unary) in _OPERATORS:
            children = [operand]
        case ast.Compare(left, signs, others) if all(type(sign) in _OPERATORS for sign in signs):
            children = [left, *others]
        case ast.Call(ast.Name(id=function), children, []):
            if function not in _OF_ONE | _OF_SEVERAL:
                error = unknown_name("function", function, _OF_ONE | _OF_SEVERAL)
                raise ProblemError(f"{error} Put a name that has brackets in `backticks`.")
            if not children or (len(children) == 1) != (function in _OF_ONE):
                raise ProblemError(f"{function} takes {'one number' if function in _OF_ONE else 'several numbers'}.")
        case _:
            raise SyntaxError
    for child in children:
        _check(child, names)


def _value(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return np.asarray(values[name], dtype=float)
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_value(left, values), _value(right, values))
        case ast.UnaryOp(unary, operand):
            return _OPERATORS[type(unary)](_value(operand, values))
        case ast.Compare(left, signs, others):
            holds = np.float64(1)
            for comparison, (a, b) in zip(
                signs, pairwise(_value(side, values) for side in (left, *others)), strict=True
            ):
                # An absent output must not pass for a condition that fails.
                holds = holds * np.where(np.isnan(a) | np.isnan(b), np.nan, _OPERATORS[type(comparison)](a, b))
            return holds
        case ast.Call(ast.Name(id=function), arguments):
            numbers = [_value(argument, values) for argument in arguments]
            return (
                _OF_ONE[function](*numbers) if function in _OF_ONE else functools.reduce(_OF_SEVERAL[function], numbers)
            )
    raise AssertionError(ast.dump(node))
