"""Calls from one kernel to another, by address. A plain call would compile the callee again."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def address(callee: Any) -> int:
    """Where a kernel's code lies in this process."""
    (compiled,) = callee.overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def by_address(callee: Any) -> Any:
    """For compiled code: ``f(address, arguments)`` calls a kernel with this one's signature."""
    (own,) = callee.nopython_signatures

    @intrinsic
    def call(_context: Any, _address: Any, arguments: Any) -> Any:
        def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, own.args, strict=True)
            converted = [context.cast(builder, *each) for each in given]
            convention, form = context.call_conv, (own.return_type, own.args)
            code = builder.inttoptr(values[0], convention.get_function_type(*form).as_pointer())
            status, result = convention.call_function(builder, code, *form, converted)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return own.return_type(types.int64, arguments), codegen

    return call
