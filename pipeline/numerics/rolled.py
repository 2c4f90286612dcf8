"""Keeping the compiler from unrolling a kernel's loops."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _keep_loops_rolled(context: Any) -> Any:
    """Call it anywhere in a kernel whose inner loops make only a few turns.

    LLVM would unroll them eightfold, which is slow to compile, and at so few turns slower to run.
    """

    def build(target: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("optsize")

    return types.void(), build


keep_loops_rolled: Any = intrinsic(_keep_loops_rolled)
