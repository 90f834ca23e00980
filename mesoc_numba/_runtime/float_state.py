"""The floating-point state of a thread: kernels need IEEE's defaults, and must leave no trace.

Some libraries leave a thread flushing subnormal numbers to zero, which would change results. And
vector code divides by zero and compares NaN in lanes that it then ignores. That raises status
flags, which NumPy would report as warnings if the call was made from inside a ufunc.
"""

from llvmlite import ir

from .._simd import inline
from .._simd.emit import I8, I32, I64, INT, VOID, Builder, Value, call, compiled_as, operation
from .._simd.extending import cgutils
from .._simd.target import ARM, X86

# The state is one word: MXCSR on x86, and on ARM the register FPCR with FPSR above it.
# These bits flush subnormal numbers to zero, or round other than to nearest.
UNUSUAL_MODES = 0xE040 if X86 else 0x1C00001 if ARM else 0


def _barrier(builder: Builder) -> None:
    """LLVM does not know that arithmetic uses the state. This keeps loads and stores in place."""
    builder.fence("seq_cst", "singlethread")


def _bytes_at(builder: Builder, word: Value) -> Value:
    return builder.bitcast(word, I8.as_pointer())


@operation(INT)
def _float_state(builder: Builder) -> Value:
    state = I64(0)
    if X86:
        word = cgutils.alloca_once(builder, I32)
        call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), _bytes_at(builder, word))
        state = builder.zext(builder.load(word), I64)
    elif ARM:
        status = builder.shl(call(builder, "llvm.aarch64.get.fpsr", I64), I64(32))
        state = builder.or_(status, call(builder, "llvm.aarch64.get.fpcr", I64))
    _barrier(builder)
    return state


@operation(VOID, INT)
def _set_float_state(builder: Builder, state: Value) -> None:
    _barrier(builder)
    low = builder.trunc(state, I32)
    if X86:
        word = cgutils.alloca_once_value(builder, low)
        call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), _bytes_at(builder, word))
    elif ARM:
        mode = builder.zext(low, I64)
        has_changed = builder.icmp_signed("!=", mode, call(builder, "llvm.aarch64.get.fpcr", I64))
        with builder.if_then(has_changed):  # a write to FPCR drains the pipeline
            call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), mode)
        call(builder, "llvm.aarch64.set.fpsr", ir.VoidType(), builder.lshr(state, I64(32)))
    _barrier(builder)


@compiled_as(_float_state)
def float_state() -> int:
    """The thread's modes and status flags. With the JIT off they are left alone."""
    return 0


@compiled_as(_set_float_state)
def set_float_state(state: int) -> None:
    """The inverse of `float_state`."""


@inline
def enter_ieee() -> int:
    """Switch to the default modes. Return the state to give to `leave_ieee`."""
    state = float_state()
    if state & UNUSUAL_MODES:
        set_float_state(state & ~UNUSUAL_MODES)
    return state


leave_ieee = set_float_state
