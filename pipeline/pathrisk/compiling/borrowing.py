"""Arrays whose references are not counted. Each count is an atomic step, which stalls a loop."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Arrays = TypeVar("Arrays")


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return context.make_tuple(builder, kind, [_uncounted(context, builder, *m) for m in members])


def _borrowed(typing: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _uncounted(context, builder, kind, values[0])

    return kind(kind), emit


borrowed: Callable[[Arrays], Arrays] = intrinsic(_borrowed)
"""A kernel's argument, which is an array or a tuple of them. Only its caller keeps it alive."""
