"""Walk through a Python function, and write what it does in LLVM's language.

Whatever is known already is worked out on the way: a test on a constant leaves one branch, and in
specialised code a loop with known bounds is written out. The rest becomes instructions.
"""

import ast
import builtins
from collections.abc import Callable, Sequence
from typing import Any

from ..code import Value
from .flow import Loop, Names, Way, joined
from .lanes import Arithmetic
from .pointers import Memory
from .source import definition_of

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
    ast.LShift: "lshift",
    ast.RShift: "rshift",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
_RESULT = " result"  # a name that no variable can have

Apply = Callable[[Any, list[Any]], Any]
"""Writes a call of a function with these arguments, and returns its value."""


def _assigned_in(loop: ast.stmt) -> list[str]:
    names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
    return sorted({node.id for node in names if isinstance(node.ctx, ast.Store)})


class Translation:
    """Of one call. It goes on from the code's current block, and ends where the call returns."""

    def __init__(
        self, function: Any, arithmetic: Arithmetic, memory: Memory, apply: Apply, unrolls: bool
    ) -> None:
        self._function, self._apply, self._unrolls = function, apply, unrolls
        self._code, self._arithmetic, self._memory = arithmetic.code, arithmetic, memory
        self._names: Names = {}
        self._returns: list[Way] = []
        self._breaks: list[Way] = []
        self._continues: list[Way] = []

    def result(self, arguments: Sequence[Any]) -> Any:
        definition = definition_of(self._function)
        parameters = [parameter.arg for parameter in definition.args.args]
        start = Way(self._code.block, dict(zip(parameters, arguments, strict=True)))
        ends = [Way(end.block, {_RESULT: None}) for end in self._run(definition.body, start)]
        self._go_on(self._returns + ends)
        return self._names[_RESULT]

    # Statements. Each returns whether the next is reached.

    @property
    def _here(self) -> Way:
        return Way(self._code.block, self._names)

    def _go_on(self, ways: Sequence[Way]) -> bool:
        if way := joined(self._code, ways):
            self._code.block, self._names = way.block, dict(way.names)
        return bool(way)

    def _run(self, statements: Sequence[ast.stmt], start: Way) -> list[Way]:
        """The way out at their end, unless there is none."""
        self._go_on([start])
        for statement in statements:
            try:
                if not self._statement(statement):
                    return []
            except (TypeError, NameError, KeyError, AttributeError) as error:
                error.add_note(f"compiling {self._function.__name__}, line {statement.lineno}")
                raise
        return [self._here]

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                found = self._value(value)
                for target in targets:
                    self._assign(target, found)
            case ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, operator, value):
                self._assign(target, self._value(ast.BinOp(target, operator, value)))
            case ast.If(test, body, otherwise):
                yes, no = self._fork(self._value(test))
                ends = [end for way in yes for end in self._run(body, way)]
                return self._go_on(ends + [end for way in no for end in self._run(otherwise, way)])
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), _, []):
                return self._for(node, name, [self._value(bound) for bound in bounds])
            case ast.While(test, body, []):
                return self._loop(node, body, lambda: self._value(test))
            case ast.Return(value):
                result = self._value(value) if value else None
                self._returns.append(Way(self._code.block, {_RESULT: result}))
                return False
            case ast.Break() | ast.Continue():
                (self._breaks if isinstance(node, ast.Break) else self._continues).append(
                    self._here
                )
                return False
            case _:
                raise TypeError(f"compiled code cannot hold `{ast.unparse(node)}`")
        return True

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._names[name] = value
            case ast.Tuple(targets):
                for part, each in zip(targets, value, strict=True):
                    self._assign(part, each)
            case ast.Subscript(array, index):
                self._memory.write(self._value(array), self._value(index), value)
            case _:
                raise TypeError(f"compiled code cannot set `{ast.unparse(target)}`")

    def _fork(self, condition: Any) -> tuple[list[Way], list[Way]]:
        """The way on where it holds, and that where it does not. One may be missing."""
        test = self._arithmetic.truth(condition)
        if not isinstance(test, Value):
            return ([self._here], []) if test else ([], [self._here])
        yes, no = self._code.branch(test)
        return [Way(yes, self._names)], [Way(no, self._names)]

    def _turn(self, body: Sequence[ast.stmt], start: Way, exits: list[Way]) -> bool:
        """One turn of a loop. Returns whether the next is reached."""
        outer = self._breaks, self._continues
        self._breaks, self._continues = exits, []
        ends = self._run(body, start) + self._continues
        self._breaks, self._continues = outer
        return self._go_on(ends)

    def _for(self, node: ast.For, name: str, bounds: list[Any]) -> bool:
        first, end, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        # A loop over `_` only limits the tries of something, and gains nothing from unrolling.
        if self._unrolls and name != "_" and not any(isinstance(b, Value) for b in bounds):
            exits: list[Way] = []
            for index in range(first, end, step):
                if not self._turn(
                    node.body, Way(self._code.block, self._names | {name: index}), exits
                ):
                    return self._go_on(exits)
            return self._go_on([*exits, self._here])
        counter, binary = f" next at line {node.lineno}", self._arithmetic.binary
        self._names[counter] = self._arithmetic.integer(first)

        def has_more() -> Any:
            index = self._names[name] = self._names[counter]
            self._names[counter] = binary("add", index, step)
            return binary("gt" if isinstance(step, int) and step < 0 else "lt", index, end)

        goes_on = self._loop(node, node.body, has_more, counter)
        del self._names[counter]
        self._names.pop(name, None)  # it has gone one too far
        return goes_on

    def _loop(
        self, node: ast.stmt, body: Sequence[ast.stmt], test: Callable[[], Any], *counters: str
    ) -> bool:
        loop = Loop(self._code, self._here, [*_assigned_in(node), *counters])
        self._go_on([loop.head])
        inside, exits = self._fork(test())
        loop.close(self._here if inside and self._turn(body, inside[0], exits) else None)
        return self._go_on(exits)

    # Expressions

    def _value(self, node: ast.expr) -> Any:
        arithmetic = self._arithmetic
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._named(name)
            case ast.Tuple(parts):
                return tuple(map(self._value, parts))
            case ast.Attribute(owner, name):
                of = self._value(owner)
                return self._memory.field(of, name) if isinstance(of, Value) else getattr(of, name)
            case ast.Subscript(owner, index):
                of, at = self._value(owner), self._value(index)
                return of[at] if isinstance(of, tuple) else self._memory.read(of, at)
            case ast.BinOp(a, operator, b) | ast.Compare(a, [operator], [b]):
                return arithmetic.binary(_OPERATORS[type(operator)], self._value(a), self._value(b))
            case ast.Compare(a, [first, *operators], [b, *others]):
                tests: list[ast.expr] = [ast.Compare(a, [first], [b])]
                return self._value(
                    ast.BoolOp(ast.And(), [*tests, ast.Compare(b, operators, others)])
                )
            case ast.UnaryOp(ast.USub(), a):
                return arithmetic.negative(self._value(a))
            case ast.UnaryOp(ast.Invert(), a):
                return arithmetic.inverted(self._value(a))
            case ast.UnaryOp(ast.Not(), a):
                return arithmetic.inverted(arithmetic.truth(self._value(a)))
            case ast.BoolOp(operator, [first, *others]):
                return self._logic(operator, self._value(first), others)
            case ast.IfExp(test, a, b):
                return self._either(
                    self._value(test), lambda: self._value(a), lambda: self._value(b)
                )
            case ast.NamedExpr(ast.Name(name), value):
                self._names[name] = self._value(value)
                return self._names[name]
            case ast.Call(function, arguments, []):
                return self._apply(self._value(function), [*map(self._value, arguments)])
        raise TypeError(f"compiled code cannot hold `{ast.unparse(node)}`")

    def _logic(self, operator: ast.boolop, first: Any, others: list[ast.expr]) -> Any:
        """Unlike Python's, `and` and `or` give only True or False."""
        if not others:
            return self._arithmetic.truth(first)

        def rest() -> Any:
            return self._logic(operator, self._value(others[0]), others[1:])

        if isinstance(operator, ast.And):
            return self._either(first, rest, lambda: False)
        return self._either(first, lambda: True, rest)

    def _either(self, test: Any, a: Callable[[], Any], b: Callable[[], Any]) -> Any:
        ends = []
        for ways, choice in zip(self._fork(test), (a, b), strict=True):
            if self._go_on(ways):
                chosen = choice()
                ends.append(Way(self._code.block, self._names | {_RESULT: chosen}))
        self._go_on(ends)
        return self._names.pop(_RESULT)

    def _named(self, name: str) -> Any:
        function, code = self._function, self._function.__code__
        if name in self._names:
            return self._names[name]
        if name in code.co_varnames:
            raise NameError(f"{name} is not set on every way to here")
        if name in code.co_freevars:
            return function.__closure__[code.co_freevars.index(name)].cell_contents
        return function.__globals__[name] if name in function.__globals__ else vars(builtins)[name]
