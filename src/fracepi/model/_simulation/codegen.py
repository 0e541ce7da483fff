"""From expressions to machine code that evaluates them at all the nodes of a step at once.

The code is LLVM IR in which states and parameters are numbered and numbers are bit patterns, so none of a
model's text reaches it. Whatever depends on parameters alone is computed once per segment, in `prepare`.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from fracepi.model.expression import Call, Expr, Name, Number
from fracepi.solver._abi import NODES
from fracepi.solver._machine_code import MachineCode, assemble
from fracepi.solver._problem import Program

_VECTOR = f"<{NODES} x double>"
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_TESTS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_INTRINSICS = {"abs": ("fabs", 1), "sqrt": ("sqrt", 1), "min": ("minimum", 2), "max": ("maximum", 2)}
_LIBRARY = {
    "exp": "exp",
    "log": "log",
    "sin": "sin",
    "cos": "cos",
    "tanh": "tanh",
    "Gamma": "tgamma",
    "^": "pow",
}
# Larger programs are compiled with less effort, since LLVM's time grows faster than their length.
_CAREFUL_LINES = 3000


class _Value(NamedTuple):
    register: str
    varies: bool  # from node to node


def _literal(number: float) -> _Value:
    return _Value(f"0x{struct.unpack('<Q', struct.pack('<d', number))[0]:016X}", False)


def _declarations() -> list[str]:
    lines = []
    for name, arity in _INTRINSICS.values():
        for kind, suffix in (("double", "f64"), (_VECTOR, f"v{NODES}f64")):
            lines.append(f"declare {kind} @llvm.{name}.{suffix}({', '.join([kind] * arity)})")
    for name in _LIBRARY.values():
        count = 2 if name == "pow" else 1
        lines.append(f"declare double @{name}({', '.join(['double'] * count)})")
        lines.append(f"define internal void @each_{name}(ptr %cells) noinline {{")
        for k in range(NODES):
            for j in range(count):
                lines.append(f"%p{j}_{k} = getelementptr double, ptr %cells, i64 {j * NODES + k}")
                lines.append(f"%x{j}_{k} = load double, ptr %p{j}_{k}")
            lines.append(
                f"%y{k} = call double @{name}({', '.join(f'double %x{j}_{k}' for j in range(count))})"
            )
            lines.append(f"store double %y{k}, ptr %p0_{k}")
        lines += ["ret void", "}"]
    return lines


class _Function:
    """The body of a function of a `Call`. An instruction that it already has is not repeated."""

    def __init__(self, name: str) -> None:
        self.lines = [f"define void @{name}(ptr %call) nounwind {{", f"%cells = alloca [2 x {_VECTOR}]"]
        self._registers: dict[str, str] = {}
        self.t, self.y, self.constants, self.out = (self.load("ptr", "%call", k) for k in range(4))

    def add(self, instruction: str, *, reuse: bool = True) -> str:
        if not reuse or instruction not in self._registers:
            self._registers[instruction] = f"%v{len(self.lines)}"
            self.lines.append(f"{self._registers[instruction]} = {instruction}")
        return self._registers[instruction]

    def _place(self, kind: str, base: str, index: int) -> str:
        return self.add(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def load(self, kind: str, base: str, index: int, *, reuse: bool = True) -> str:
        return self.add(f"load {kind}, ptr {self._place(kind, base, index)}, align 8", reuse=reuse)

    def store(self, kind: str, register: str, base: str, index: int) -> None:
        self.lines.append(f"store {kind} {register}, ptr {self._place(kind, base, index)}, align 8")


class _Generator:
    def __init__(
        self, states: Sequence[str], parameters: Sequence[str], definitions: Mapping[str, Expr]
    ) -> None:
        self._states = {name: index for index, name in enumerate(states)}
        self._parameters = {name: index for index, name in enumerate(parameters)}
        self._prepare, self._evaluate = _Function("prepare"), _Function("evaluate")
        self.constants: dict[str, int] = {}
        self._defined: dict[str, _Value] = {}
        for name, expr in definitions.items():
            self._defined[name] = self._value(expr)

    def write(self, outputs: Sequence[Expr]) -> str:
        for index, expr in enumerate(outputs):
            self._evaluate.store(_VECTOR, self._lanes(self._value(expr)), self._evaluate.out, index)
        bodies = [
            line
            for function in (self._prepare, self._evaluate)
            for line in (*function.lines, "ret void", "}")
        ]
        return "\n".join([*_declarations(), *bodies])

    def _lanes(self, value: _Value) -> str:
        if value.varies:
            return value.register
        if value.register not in self.constants:
            self._prepare.store("double", value.register, self._prepare.out, len(self.constants))
            self.constants[value.register] = len(self.constants)
        body = self._evaluate
        scalar = body.load("double", body.constants, self.constants[value.register])
        first = body.add(f"insertelement {_VECTOR} poison, double {scalar}, i32 0")
        return body.add(f"shufflevector {_VECTOR} {first}, {_VECTOR} poison, <{NODES} x i32> zeroinitializer")

    def _named(self, name: str) -> _Value:
        if name in self._defined:
            return self._defined[name]
        if name in self._states:
            return _Value(self._evaluate.load(_VECTOR, self._evaluate.y, self._states[name]), True)
        if name in self._parameters:
            return _Value(self._prepare.load("double", self._prepare.y, self._parameters[name]), False)
        return (
            _literal(math.pi)
            if name == "pi"
            else _Value(self._evaluate.load(_VECTOR, self._evaluate.t, 0), True)
        )

    def _value(self, expr: Expr) -> _Value:
        if isinstance(expr, Number):
            return _literal(expr.value)
        if isinstance(expr, Name):
            return self._named(expr.name)
        if expr.op == "+":
            return reduce(self._add_term, expr.args[1:], self._value(expr.args[0]))
        args = [self._value(arg) for arg in expr.args]
        if expr.op in ("*", "min", "max"):
            return reduce(lambda left, right: self._apply(expr.op, left, right), args)
        if expr.op == "^" and isinstance(expr.args[1], Number) and expr.args[1].value in (2, 3, 4):
            return reduce(
                lambda left, right: self._apply("*", left, right), args[:1] * int(expr.args[1].value)
            )
        return self._apply(expr.op, *args)

    def _add_term(self, total: _Value, term: Expr) -> _Value:
        if isinstance(term, Call) and term.op == "neg":
            return self._apply("-", total, self._value(term.args[0]))
        return self._apply("+", total, self._value(term))

    def _apply(self, op: str, *args: _Value) -> _Value:
        varies = any(arg.varies for arg in args)
        body, kind = (self._evaluate, _VECTOR) if varies else (self._prepare, "double")
        truth = f"<{NODES} x i1>" if varies else "i1"
        operands = [self._lanes(arg) if varies else arg.register for arg in args]
        typed = ", ".join(f"{kind} {operand}" for operand in operands)
        if op in _ARITHMETIC:
            instruction = f"{_ARITHMETIC[op]} {kind} {', '.join(operands)}"
        elif op == "neg":
            instruction = f"fneg {typed}"
        elif op in _TESTS:
            instruction = (
                f"uitofp {truth} {body.add(f'fcmp {_TESTS[op]} {kind} ' + ', '.join(operands))} to {kind}"
            )
        elif op == "if":
            chosen = body.add(f"fcmp une {kind} {operands[0]}, zeroinitializer")
            instruction = f"select {truth} {chosen}, {kind} {operands[1]}, {kind} {operands[2]}"
        elif op in _INTRINSICS:
            instruction = (
                f"call {kind} @llvm.{_INTRINSICS[op][0]}.{f'v{NODES}' if varies else ''}f64({typed})"
            )
        elif varies:
            return self._call_library(_LIBRARY[op], operands)
        else:
            instruction = f"call double @{_LIBRARY[op]}({typed})"
        return _Value(body.add(instruction), varies)

    def _call_library(self, name: str, operands: Sequence[str]) -> _Value:
        key, body = f"{name} {' '.join(operands)}", self._evaluate
        if key not in self._defined:
            for index, operand in enumerate(operands):
                body.store(_VECTOR, operand, "%cells", index)
            body.lines.append(f"call void @each_{name}(ptr %cells)")
            self._defined[key] = _Value(body.load(_VECTOR, "%cells", 0, reuse=False), True)
        return self._defined[key]


@lru_cache(maxsize=64)
def _loaded(ir: str) -> MachineCode:
    return MachineCode(ir.encode(), lambda: assemble(ir, 2 if ir.count("\n") < _CAREFUL_LINES else 0))


def compile_program(
    outputs: Sequence[Expr], states: Sequence[str], parameters: Sequence[str], definitions: Mapping[str, Expr]
) -> Program:
    """`definitions` are those that the outputs need, each after the ones that it uses."""
    generator = _Generator(states, parameters, definitions)
    code = _loaded(generator.write(outputs))
    return Program(code.address("evaluate"), code.address("prepare"), len(generator.constants), code)
