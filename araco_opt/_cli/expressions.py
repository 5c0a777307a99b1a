"""Arithmetic on named numbers and arrays, as study files write it.

Python's parser makes the syntax tree, but nothing is compiled or run: `_value` walks the tree.
"""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from araco_opt._input.errors import InputError
from araco_opt._words import suggestion

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.GtE: ">=", ast.Gt: ">"}
_AS_IN_NUMPY = (
    "abs sqrt exp log log10 log2 sin cos tan sinh cosh tanh degrees radians floor ceil round sign "
    "sum mean median std diff"
)
_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    "rms": lambda values: np.sqrt(np.mean(np.square(values))),
    "norm": lambda values: np.linalg.norm(np.ravel(values)),
    "len": lambda values: np.float64(np.size(values)),
}
_OF_TWO: dict[str, Callable[..., Any]] = {"atan2": np.arctan2, "hypot": np.hypot, "pow": np.power}
_OF_ANY: dict[str, Callable[..., Any]] = {
    "min": lambda *values: reduce(np.minimum, values) if values[1:] else np.min(values),
    "max": lambda *values: reduce(np.maximum, values) if values[1:] else np.max(values),
}
_FUNCTIONS = _OF_ONE | _OF_TWO | _OF_ANY
_CONSTANTS = {"pi": math.pi, "nan": math.nan}
_NAME = re.compile(r"`[^`]+`|(?<![\w.])[^\W\d]\w*")
_NOT_ALLOWED = re.compile(r"[^\w\s.,:+\-*/%()\[\]<>=]", re.ASCII)
_HINTS = {
    "^": "Write a power with **.",
    "=": "Write an equality with ==.",
    ".": "Put a name with a dot or a space in backticks, as in `a.b`.",
}
_RULE = "Only numbers, names, + - * / ** %, brackets and functions such as abs(x) are allowed."
_MOST_CHARACTERS, _MOST_DEPTH = 10_000, 250


@dataclass(frozen=True)
class Expression:
    """A checked syntax tree, and the names whose values it needs."""

    tree: ast.expr
    names: tuple[str, ...]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Return a float or an array. A division by zero gives inf or NaN, and does not raise."""
        with np.errstate(all="ignore"):
            found = np.asarray(_value(self.tree, values), dtype=float)
        return found if found.ndim else float(found)

    def coefficients(self, variables: list[str]) -> np.ndarray | None:
        """Return the factor of each variable, and then the constant, or None if it is nonlinear."""
        with np.errstate(all="ignore"):
            return _linear(self.tree, variables)


def parse(text: str, defined: Container[str]) -> Expression:
    """A name that the user has `defined` hides a constant, such as pi, of that name."""
    parser = _Parser(text, defined)
    return parser.expression(parser.tree())


def parse_comparison(
    text: str, defined: Container[str]
) -> list[tuple[Expression, str, Expression]]:
    """Return the left side, relation and right side of each part of a chain like 1 <= x <= y."""
    parser = _Parser(text, defined)
    tree = parser.tree()
    if not (isinstance(tree, ast.Compare) and all(type(op) in _RELATIONS for op in tree.ops)):
        raise parser.error(0, 'A constraint compares two sides, as in "a + b <= 10".')
    sides = list(map(parser.expression, [tree.left, *tree.comparators]))
    return [(sides[i], _RELATIONS[type(op)], sides[i + 1]) for i, op in enumerate(tree.ops)]


class _Parser:
    def __init__(self, text: str, defined: Container[str]) -> None:
        self._text, self._defined = re.sub(r"\s", " ", text).strip(), defined
        self._names: dict[str, None] = {}

    def tree(self) -> ast.expr:
        if len(self._text) > _MOST_CHARACTERS:
            raise InputError(f"an expression may have at most {_MOST_CHARACTERS} characters.")
        # Underscores stand in for names, so that one like "yield" is not taken for Python's word.
        masked = _NAME.sub(lambda name: "_" * len(name[0]), self._text)
        if character := _NOT_ALLOWED.search(masked):
            raise self.error(character.start(), _HINTS.get(character[0], _RULE))
        try:
            return ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            place = (error.offset or len(masked) + 1) - 1
            is_equality = masked[place : place + 1] == "="
            raise self.error(
                place, _HINTS["="] if is_equality else "This is not valid arithmetic."
            ) from None
        except (RecursionError, MemoryError):
            raise self.error(0, "It is nested too deeply.") from None

    def expression(self, tree: ast.expr) -> Expression:
        self._names = {}
        return Expression(self._checked(tree, 0), tuple(self._names))

    def error(self, place: int, cause: str) -> InputError:
        first = max(place - 60, 0)
        line, pointer = self._text[first : first + 100], " " * (place - first) + "^"
        return InputError(f"at character {place + 1}: {cause}\n    {line}\n    {pointer}")

    def _checked(self, node: ast.expr, depth: int) -> ast.expr:
        """Return the node with its real names, and with floats for all its numbers."""

        def each(*nodes: ast.expr) -> list[ast.expr]:
            return [self._checked(child, depth + 1) for child in nodes]

        if depth > _MOST_DEPTH:
            raise self.error(
                node.col_offset, "It is nested too deeply. Write a long sum as sum([...])."
            )
        match node:
            case ast.Constant(value=int() | float() as number):
                return ast.Constant(float(number) if number < 1e308 else math.inf)
            case ast.Name():
                if (name := self._name(node)) in _CONSTANTS and name not in self._defined:
                    return ast.Constant(_CONSTANTS[name])
                self._names[name] = None
                return ast.Name(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return ast.UnaryOp(op, *each(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                left, right = each(left, right)
                return ast.BinOp(left, op, right)
            case ast.List(elts=[_, *_] as items):
                return ast.List(each(*items))
            case ast.Subscript(value=array, slice=index):
                return ast.Subscript(each(array)[0], ast.Constant(self._index(index)))
            case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
                return ast.Call(self._function(function, len(arguments)), each(*arguments), [])
        raise self.error(node.col_offset, _HINTS["."] if isinstance(node, ast.Attribute) else _RULE)

    def _name(self, node: ast.Name) -> str:
        return self._text[node.col_offset : node.end_col_offset].strip("`")

    def _function(self, node: ast.Name, count: int) -> ast.Name:
        if (name := self._name(node)) not in _FUNCTIONS:
            hint = suggestion(name, _FUNCTIONS) or f" They are {', '.join(sorted(_FUNCTIONS))}."
            raise self.error(node.col_offset, f"There is no function {name!r}.{hint}")
        expected = 1 if name in _OF_ONE else 2 if name in _OF_TWO else max(count, 1)
        if count != expected:
            raise self.error(
                node.col_offset, f"{name} takes {'two values' if expected > 1 else 'one value'}."
            )
        return ast.Name(name)

    def _index(self, node: ast.expr | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant(value=int() as number):
                return number
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as number)):
                return -number
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(*map(self._index, (lower, upper, step)))
        raise self.error(
            node.col_offset, "An index is a whole number from 0, or a slice such as 1:4."
        )


def _value(node: Any, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant():
            return node.value
        case ast.Name():
            return np.asarray(values[node.id], dtype=float)
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_value(node.operand, values))
        case ast.BinOp():
            return _OPERATORS[type(node.op)](_value(node.left, values), _value(node.right, values))
        case ast.List():
            return np.concatenate([np.ravel(_value(item, values)) for item in node.elts])
        case ast.Subscript(slice=ast.Constant(value=index)):
            return np.atleast_1d(_value(node.value, values))[index]  # type: ignore[index]
    return _FUNCTIONS[node.func.id](*(_value(each, values) for each in node.args))


def _linear(node: Any, variables: list[str]) -> np.ndarray | None:
    match node:
        case ast.Name(id=name):
            return np.array([name == each for each in [*variables, None]], dtype=float)
        case ast.UnaryOp() if (inner := _linear(node.operand, variables)) is not None:
            return np.asarray(_OPERATORS[type(node.op)](inner))
        case ast.Call(func=ast.Name(id="sum"), args=[ast.List(elts=items)]):
            terms = [term for item in items if (term := _linear(item, variables)) is not None]
            return np.sum(terms, axis=0) if len(terms) == len(items) else None
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as op):
            left, right = _linear(node.left, variables), _linear(node.right, variables)
            if left is None or right is None:
                return None
            if isinstance(op, ast.Add | ast.Sub):
                return np.asarray(_OPERATORS[type(op)](left, right))
            if not right[:-1].any():
                return np.asarray(_OPERATORS[type(op)](left, right[-1]))
            return right * left[-1] if isinstance(op, ast.Mult) and not left[:-1].any() else None
    try:
        return np.append(np.zeros(len(variables)), float(_value(node, {})))
    except (KeyError, TypeError):  # it has a variable, or is an array
        return None
