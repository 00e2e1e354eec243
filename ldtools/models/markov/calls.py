"""Calling a model's machine code from a kernel, which is thus compiled once for all models. This imports numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def _call(typing_context: Any, address: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = (
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], k))
            for k, kind in enumerate(arrays)
        )
        pointers = [view.data for view in views]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(types.int64, arrays), generate


call: Any = _call  # call(function.address, (state, values, …)), with contiguous arrays of doubles that do not overlap
