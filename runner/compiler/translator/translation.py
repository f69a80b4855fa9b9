"""Walk through a Python function, and write what it does in LLVM's language.

Whatever is known already is worked out on the way: a test on a constant leaves one branch, and in
specialised code a loop with known bounds is written out. The rest becomes instructions.
It gives Python's answer or refuses; this package's docstring has the subset that it takes.
"""

import ast
import builtins
from collections.abc import Callable, Sequence
from typing import Any

from ....models.errors import InputError
from ..code import BOOL, INTEGER, Unsuited, Value, common_kind, kind_of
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


class Refusal(TypeError):
    """A function lies outside the subset. The message names it, and the line."""


def _operator(node: ast.AST) -> str:
    if type(node) not in _OPERATORS:
        raise TypeError(f"compiled code has no operator `{type(node).__name__}`")
    return _OPERATORS[type(node)]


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
        if len(arguments) != len(parameters) or definition.args.posonlyargs:
            raise TypeError(f"{definition.name} needs each of its arguments, and no others")
        caller = self._code.place
        start = Way(self._code.block, dict(zip(parameters, arguments, strict=True)))
        ends = [Way(end.block, {_RESULT: None}) for end in self._run(definition.body, start)]
        self._go_on(self._returns + ends)
        self._code.place = caller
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
            place = self._code.place = f"{self._function.__name__}, line {statement.lineno}"
            try:
                if not self._statement(statement):
                    return []
            except (Unsuited, InputError):
                raise
            except Refusal as refusal:
                refusal.add_note(f"within {place}")
                raise
            except Exception as error:
                raise Refusal(f"{place}: {error}") from error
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
            case ast.AugAssign(ast.Subscript(owner, index), operator, value):
                array, at = self._value(owner), self._memory.index(self._value(index))
                old = self._memory.read(array, at)
                self._memory.write(array, at, self._binary(operator, old, self._value(value)))
            case ast.AugAssign(target, operator, value):
                self._assign(target, self._value(ast.BinOp(target, operator, value)))
            case ast.If(test, body, otherwise):
                yes, no = self._fork(self._test(test))
                ends = [end for way in yes for end in self._run(body, way)]
                return self._go_on(ends + [end for way in no for end in self._run(otherwise, way)])
            case ast.For(ast.Name(name), ast.Call(ast.Name(callee), bounds, []), _, []) if (
                self._named(callee) is range
            ):
                goes_on = self._for(node, name, [self._value(bound) for bound in bounds])
                self._names = {key: value for key, value in self._names.items() if key != name}
                return goes_on
            case ast.While(test, body, []):
                return self._loop(node, body, lambda: self._test(test))
            case ast.Return(value):
                result = self._value(value) if value else None
                self._returns.append(Way(self._code.block, {_RESULT: result}))
                return False
            case ast.Break() | ast.Continue():
                (self._breaks if isinstance(node, ast.Break) else self._continues).append(
                    self._here
                )
                return False
            case ast.Pass():
                pass
            case ast.For(orelse=[_, *_]) | ast.While(orelse=[_, *_]):
                raise TypeError("compiled code cannot hold a loop's `else`")
            case _:
                raise TypeError(f"compiled code cannot hold `{ast.unparse(node).splitlines()[0]}`")
        return True

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._names[name] = value
            case ast.Tuple(targets):
                for part, each in zip(targets, value, strict=True):
                    self._assign(part, each)
            case ast.Subscript(array, index):
                self._memory.write(
                    self._value(array), self._memory.index(self._value(index)), value
                )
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
        if not 1 <= len(bounds) <= 3 or common_kind([0, *bounds]) != INTEGER:
            raise TypeError("a range takes one to three integers")
        first, end, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        if step == 0:  # if that is a field's value, the loop may never be reached
            raise Unsuited if self._unrolls else TypeError("a range's step is 0")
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
        self._code.require("A range's step is 0", lambda: binary("ne", step, 0))
        self._names.pop(name, None)
        flip = self._arithmetic.sign_bits(step)  # to invert two numbers reverses their order

        def has_more() -> Any:
            index = self._names[name] = self._names[counter]
            self._names[counter] = binary("add", index, step)
            if not isinstance(step, Value):
                return binary("gt" if step < 0 else "lt", index, end)
            return binary("lt", binary("xor", index, flip), binary("xor", end, flip))

        goes_on = self._loop(node, node.body, has_more, counter)
        self._names.pop(counter, None)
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
                if isinstance(of, tuple):
                    return of[at]
                return self._memory.read(of, self._memory.index(at))
            case ast.BinOp(a, operator, b):
                return self._binary(operator, self._value(a), self._value(b))
            case ast.Compare(a, operators, others):
                return self._chain(self._value(a), operators, others)
            case ast.UnaryOp(ast.USub(), a):
                return arithmetic.negative(self._value(a))
            case ast.UnaryOp(ast.Invert(), a):
                return arithmetic.inverted(self._value(a))
            case ast.UnaryOp(ast.Not(), a):
                return arithmetic.negation(self._test(a))
            case ast.BoolOp(operator, operands):
                return self._logic(operator, operands, self._value)
            case ast.IfExp(test, a, b):
                return self._either(
                    self._test(test), lambda: self._value(a), lambda: self._value(b)
                )
            case ast.NamedExpr(ast.Name(name), value):
                self._names[name] = self._value(value)
                return self._names[name]
            case ast.Call(function, arguments, []):
                return self._apply(self._value(function), [*map(self._value, arguments)])
        raise TypeError(f"compiled code cannot hold `{ast.unparse(node)}`")

    def _binary(self, operator: ast.AST, a: Any, b: Any) -> Any:
        return self._arithmetic.binary(_operator(operator), a, b)

    def _chain(self, a: Any, operators: list[ast.cmpop], others: list[ast.expr]) -> Any:
        """Such as a < b < c, in which b is found once, and c only if it is needed."""
        b = self._value(others[0])
        holds = self._binary(operators[0], a, b)
        if len(others) == 1:
            return holds
        return self._either(holds, lambda: self._chain(b, operators[1:], others[1:]), lambda: False)

    def _test(self, node: ast.expr) -> Any:
        """Its truth alone, so that the operands of `and` and `or` need no common type."""
        if isinstance(node, ast.BoolOp):
            return self._logic(node.op, node.values, self._test)
        return self._arithmetic.truth(self._value(node))

    def _logic(
        self, operator: ast.boolop, operands: list[ast.expr], find: Callable[[ast.expr], Any]
    ) -> Any:
        first, is_or = find(operands[0]), isinstance(operator, ast.Or)
        if len(operands) == 1:
            return first

        def decided() -> Any:
            return is_or if kind_of(first) == BOOL else first

        def rest() -> Any:
            return self._logic(operator, operands[1:], find)

        return self._either(first, decided, rest) if is_or else self._either(first, rest, decided)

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
            raise NameError(f"{name} is not set on every way to here, or its loop has ended")
        if name in code.co_freevars:
            return function.__closure__[code.co_freevars.index(name)].cell_contents
        return (
            function.__globals__[name] if name in function.__globals__ else getattr(builtins, name)
        )
