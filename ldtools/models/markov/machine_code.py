"""Formulas as machine code. The instructions are built from sympy's trees, so no text of a user's ever becomes code.

LLVM is used directly: it takes milliseconds where numba would take seconds, and nothing need be kept on disk. Every
function takes arrays of doubles, the state first and then the parameters, so new values compile nothing.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp
from llvmlite import binding, ir

from ldtools.errors import InputError
from ldtools.models.markov.chain import Chain
from ldtools.models.markov.conditions import AllOf, Comparison, Condition
from ldtools.models.markov.formulas import from_sympy
from ldtools.numerics.arrays import Array
from ldtools.numerics.interrupts import interruptible
from ldtools.numerics.ties import TIE

LARGEST = 2.0**53  # past this a double holds no more whole numbers
_WHOLE_SLACK = 1e-9  # how far rounding may have moved a change from a whole number
_LEAST_GAP = 1e-9  # of a comparison that fails by a tie, where its steps are not known
_LONGEST_PRODUCT = 32  # whole powers up to this are multiplied out
_DOUBLE = ir.DoubleType()
_LIBRARY = {
    sp.Abs: "llvm.fabs.f64",
    sp.atan: "atan",
    sp.cos: "cos",
    sp.cosh: "cosh",
    sp.erf: "erf",
    sp.erfc: "erfc",
    sp.exp: "exp",
    sp.gamma: "tgamma",
    sp.log: "log",
    sp.sin: "sin",
    sp.sinh: "sinh",
    sp.tan: "tan",
    sp.tanh: "tanh",
}

Value = Any  # the result of an instruction


def _number(value: float) -> Value:
    return ir.Constant(_DOUBLE, float(value))


class _Writer:
    """One function without branches. Whatever is undefined comes out as NaN."""

    def __init__(self, chain: Chain, arrays: int) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * arrays), "entry")
        for argument in function.args:
            argument.add_attribute("noalias")
        state, values, *self.outputs = function.args
        self.code = ir.IRBuilder(function.append_basic_block())
        self._variables = set(chain.variables)
        self._places = {symbol: (state, k) for k, symbol in enumerate(chain.variables)}
        self._places |= {symbol: (values, k) for k, symbol in enumerate(chain.parameters)}
        self._known: dict[Any, Value] = {}

    def _pointer(self, array: Value, position: int) -> Value:
        return self.code.gep(array, [ir.IntType(64)(position)], inbounds=True)

    def store(self, output: int, position: int, value: Value) -> None:
        self.code.store(value, self._pointer(self.outputs[output], position))

    def call(self, name: str, *arguments: Value) -> Value:
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments)), name)
        return self.code.call(self.module.globals[name], arguments)

    def size(self, value: Value) -> Value:
        return self.call("llvm.fabs.f64", value)

    def choose(self, left: Value, sign: str, right: Value, yes: Value, no: Value) -> Value:
        """`no` if either side is NaN."""
        return self.code.select(self.code.fcmp_ordered(sign, left, right), yes, no)

    def _extreme(self, sign: str, values: list[Value]) -> Value:
        """The largest (">") or the least ("<"); NaN if any is."""

        def better(first: Value, second: Value) -> Value:
            return self.choose(first, "==", first, self.choose(first, sign, second, first, second), first)

        return functools.reduce(better, values)

    def _sum(self, expression: sp.Add) -> Value:
        """0 if the terms cancel but for rounding, as in 0.3 − 0.1·q. That also settles ties in comparisons."""
        terms = [self.value(term) for term in expression.args]
        total = functools.reduce(self.code.fadd, terms)
        if expression.is_integer:
            return total
        noise = self.code.fmul(_number(TIE), functools.reduce(self.code.fadd, map(self.size, terms)))
        return self.choose(self.size(total), "<", noise, _number(0), total)

    def _product(self, expression: sp.Mul) -> Value:
        """It divides last, so that q/3 is whole where it should be."""
        above, below = sp.fraction(expression)
        if below != 1 and not (below.is_number and below > LARGEST):
            return self.code.fdiv(self.value(above), self.value(below))
        return functools.reduce(self.code.fmul, map(self.value, expression.args))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Value:
        if not (exponent.is_Integer and 0 < abs(exponent) <= _LONGEST_PRODUCT):
            return self.call("pow", self.value(base), self.value(exponent))
        product = functools.reduce(self.code.fmul, [self.value(base)] * abs(int(exponent)))
        return product if exponent > 0 else self.code.fdiv(_number(1), product)

    def _floor(self, value: Value) -> Value:
        return self.call("llvm.floor.f64", self.code.fadd(value, self.code.fmul(_number(TIE), self.size(value))))

    def _translate(self, expression: sp.Expr) -> Value:
        code, parts = self.code, expression.args
        if expression.is_Symbol:
            return code.load(self._pointer(*self._places[expression]))
        if expression.is_Atom and expression.is_extended_real:
            return _number(expression)
        match expression:
            case sp.Add():
                return self._sum(expression)
            case sp.Mul():
                return self._product(expression)
            case sp.Pow():
                return self._power(*parts)
            case sp.Max() | sp.Min():
                return self._extreme(">" if isinstance(expression, sp.Max) else "<", list(map(self.value, parts)))
            case sp.floor():
                return self._floor(self.value(parts[0]))
            case sp.ceiling():
                return code.fneg(self._floor(code.fneg(self.value(parts[0]))))
            case sp.Mod():
                dividend, divisor = map(self.value, parts)
                return code.fsub(dividend, code.fmul(divisor, self._floor(code.fdiv(dividend, divisor))))
            case sp.Piecewise():
                value = _number(math.nan)
                for piece, condition in reversed(parts):
                    value = self.choose(self.gap(from_sympy(condition)), "==", _number(0), self.value(piece), value)
                return value
        if expression.func not in _LIBRARY:
            raise InputError(f"a formula holds {expression}, which cannot be compiled")
        return self.call(_LIBRARY[expression.func], self.value(parts[0]))

    def value(self, expression: sp.Expr) -> Value:
        if expression not in self._known:
            self._known[expression] = self._translate(expression)
        return self._known[expression]

    def _step_of(self, difference: sp.Expr) -> sp.Expr | None:
        """The least change that one variable can make to a difference that is linear, with numbers as factors."""
        terms = [term.as_coeff_Mul() for term in sp.Add.make_args(difference) if term.free_symbols & self._variables]
        return min(abs(factor) for factor, _ in terms) if terms and all(rest.is_Symbol for _, rest in terms) else None

    def _gap_of(self, comparison: Comparison) -> Value:
        zero, step = _number(0), self._step_of(comparison.difference)
        lack = self.value(-comparison.difference / (step or 1))
        match comparison.relation:
            case ">=":
                return self.choose(lack, "<=", zero, zero, lack)
            case ">":
                return self.choose(lack, "<", zero, zero, self.code.fadd(lack, _number(1 if step else _LEAST_GAP)))
            case "==":
                return self.size(lack)
        return self.choose(lack, "!=", zero, zero, self.code.fadd(lack, _number(1)))

    def gap(self, condition: Condition) -> Value:
        """How far the state is from meeting the condition: 0 just if it holds."""
        if condition in self._known:
            return self._known[condition]
        if isinstance(condition, Comparison):
            gap = self._gap_of(condition)
        else:
            is_all = isinstance(condition, AllOf)
            gaps = [self.gap(part) for part in condition.parts] or [_number(0 if is_all else math.inf)]
            gap = functools.reduce(self._both if is_all else self._either, gaps)
        return self._known.setdefault(condition, gap)

    # As in Python, a part that settles a condition excuses another that is undefined: q > 0 and 1/q < 0.1.
    def _both(self, first: Value, second: Value) -> Value:
        total = self.code.fadd(first, second)
        failed = self.choose(first, ">", _number(0), first, self.choose(second, ">", _number(0), second, total))
        return self.choose(total, "==", total, total, failed)

    def _either(self, first: Value, second: Value) -> Value:
        least = self._extreme("<", [first, second])
        return self.choose(first, "==", _number(0), first, self.choose(second, "==", _number(0), second, least))


class Function(NamedTuple):
    """Kernels call it by its address, which is valid for as long as this is kept."""

    address: int
    engine: Any

    def bound_to(self, *arrays: Array) -> Callable[[], None]:
        """For many calls with the same arrays, which the caller must keep."""
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(self.address)
        return functools.partial(function, *(array.ctypes.data for array in arrays))

    def __call__(self, *arrays: Array) -> None:
        self.bound_to(*arrays)()


def _assemble(writer: _Writer) -> Function:
    writer.code.ret_void()
    with interruptible():
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(str(writer.module)), machine)
        engine.finalize_object()
    return Function(engine.get_function_address("entry"), engine)


@functools.lru_cache(maxsize=32)
def moves_function(chain: Chain) -> Function:
    """`f(state, values, rates, changes)` writes each transition's rate, and its changes in the order of `Chain.slots`.

    A transition whose guard fails has the rate 0, and its changes mean nothing. One that would happen, but whose guard
    is undefined or whose update is no whole number, has the rate NaN. So a caller need only check 0 ≤ rate < ∞.
    """
    writer = _Writer(chain, arrays=4)
    code, zero, undefined = writer.code, _number(0), _number(math.nan)
    for number, move in enumerate(chain.moves):
        rate, gap = writer.value(move.rate), writer.gap(move.when)
        rate = writer.choose(gap, ">", zero, zero, writer.choose(gap, "==", zero, rate, undefined))
        for slot, change in enumerate(move.changes, int(chain.slots.starts[number])):
            amount = writer.value(change.amount)
            if not (change.amount.is_Integer and abs(change.amount) < LARGEST):
                whole = writer.call("llvm.floor.f64", code.fadd(amount, _number(0.5)))
                new = code.fadd(writer.value(chain.variables[change.variable]), whole)
                miss = writer.choose(writer.size(new), "<", _number(LARGEST), code.fsub(amount, whole), undefined)
                checked = writer.choose(writer.size(miss), "<", _number(_WHOLE_SLACK), rate, undefined)
                rate, amount = writer.choose(rate, "==", zero, zero, checked), whole
            writer.store(1, slot, amount)
        writer.store(0, number, rate)
    return _assemble(writer)


@functools.lru_cache(maxsize=256)
def gaps_function(chain: Chain, conditions: tuple[Condition, ...]) -> Function:
    """`f(state, values, gaps)` writes how far the state is from each condition: 0 if it holds, NaN if it is undefined.

    For a ≥ b that is b − a. It is summed over the parts of an `and`, and is the least of those of an `or`.
    """
    writer = _Writer(chain, arrays=3)
    for position, condition in enumerate(conditions):
        writer.store(0, position, writer.gap(condition))
    return _assemble(writer)


def formulas_function(chain: Chain, formulas: tuple[sp.Expr, ...]) -> Function:
    """`f(state, values, results)` writes each formula's value."""
    writer = _Writer(chain, arrays=3)
    for position, formula in enumerate(formulas):
        writer.store(0, position, writer.value(formula))
    return _assemble(writer)
