import numpy as np
from numba import njit

from pipeline.numerics.lanes import LANES, load, splat, total
from pipeline.numerics.rolled import keep_loops_rolled


def test_a_rolled_loop_has_one_copy_of_its_body_and_the_same_sum():
    @njit
    def summed(x):
        keep_loops_rolled()
        running = splat(0.0)
        for i in range(0, len(x), LANES):
            running += load(x, i)
        return total(running)

    assert summed(np.arange(80.0)) == 79 * 40
    code = summed.inspect_llvm(summed.signatures[0])
    bodies = [body for body in code.split("\ndefine ") if "load <8 x double>" in body]
    assert {body.count("load <8 x double>") for body in bodies} == {1}
