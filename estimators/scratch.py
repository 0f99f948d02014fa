"""Working arrays for loops that go policy by policy, cut from one block that is used again for the next policy.

Numba's own arrays would cost a policy a hundred allocations and thousands of reference counts: a third of its time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, compiler, compiler_machinery, errors, typed_passes
from numba.extending import intrinsic
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Flags, Floats, Ints, compiled_inner
from scaledflow.estimators.compiling import InnerLoop

Scratch = NDArray[np.int64]
"""Its first word says how many are in use after the first `_LINE`."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Value = TypeVar("_Value")

FIRST_WORDS = 2**22  # only those that are touched take memory
_LINE = 8  # words to a line of the processor's cache


class _Full(Exception):
    pass


def with_scratch(work: Callable[[Scratch], _Value]) -> _Value:
    """Work that outgrows its block starts again on a larger one, so it must not add to anything made before."""
    words = FIRST_WORDS
    while True:
        block = np.empty(words + _LINE, np.int64)
        scratch = block[-block.ctypes.data // 8 % _LINE :][:words]
        scratch[0] = 0
        try:
            return work(scratch)
        except _Full:
            words *= 4


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(typed_passes.NopythonTypeInference):  # type: ignore[misc]
    """Without reference counts Numba lets no loop return a new array, lest it be freed. Here the block outlives it."""

    _name = "scaledflow_typing"

    def run_pass(self, state: Any) -> bool:
        try:
            super().run_pass(state)
        except errors.NumbaTypeError:
            if not isinstance(state.return_type, numba.types.Array):
                raise
        return True


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        usual = typed_passes.NopythonTypeInference
        pipeline.passes = [(_Typing if step is usual else step, text) for step, text in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


def borrowing(function: _Function) -> _Function:
    """As `compiled_bare`, for a loop that returns part of a block. Only other such loops may call it."""
    return cast(_Function, InnerLoop(function, pipeline_class=_Compiler))


def _claim(scratch: Scratch, count: int, clears: bool) -> int:
    """The address of so many words."""
    first = scratch[0] + _LINE
    if not 0 <= count <= len(scratch) - first:
        raise _Full
    scratch[0] += (count + _LINE - 1) // _LINE * _LINE
    words = scratch[first : first + count * clears]
    for n in range(len(words)):
        words[n] = 0
    return int(np.int64(scratch.ctypes.data) + 8 * first)


def _maker(dtype: Any, clears: bool) -> Callable[..., Any]:
    """A function of a block and some lengths, for compiled loops alone. `numba.carray` needs reference counts."""

    def typed(_: Any, scratch: Any, *shape: Any) -> Any:
        lengths = numba.types.StarArgTuple.from_types([numba.intp] * len(shape))
        return numba.types.Array(dtype, len(shape), "C")(scratch, lengths), emit

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        shape, counts = cgutils.unpack_tuple(builder, given[1]), [context.get_constant(numba.intp, 1)]
        for length in shape[::-1]:
            counts.insert(0, builder.mul(counts[0], length))
        claiming = numba.int64(signature.args[0], numba.intp, numba.boolean)
        asked = given[0], counts[0], context.get_constant(numba.boolean, clears)
        array = context.make_array(signature.return_type)(context, builder)
        data = builder.inttoptr(context.compile_internal(builder, _claim, claiming, asked), array.data.type)
        size = context.get_constant(numba.intp, context.get_abi_sizeof(context.get_data_type(dtype)))
        strides = [builder.mul(count, size) for count in counts[1:]]
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()

    return cast(Callable[..., Any], intrinsic(typed))


empty: Callable[..., Floats] = _maker(numba.float64, False)
zeros: Callable[..., Floats] = _maker(numba.float64, True)
integers: Callable[..., Ints] = _maker(numba.int64, True)
places: Callable[..., NDArray[np.uint32]] = _maker(numba.uint32, False)
flags: Callable[..., Flags] = _maker(numba.boolean, True)


@borrowing
def full(scratch: Scratch, count: int, value: float) -> Floats:
    found = empty(scratch, count)
    for n in range(count):
        found[n] = value
    return found


@compiled_inner
def in_use(scratch: Scratch) -> int:
    return int(scratch[0])


@compiled_inner
def release(scratch: Scratch, kept: int) -> None:
    """Give back all that was cut since `in_use` gave this number."""
    scratch[0] = kept
