"""What the kernels rely on in numba that it does not promise. A failure here names the part that has changed."""

import numpy as np
import pytest
from numba import TypingError, njit

from distfuse.solver.kernels import compiler
from distfuse.solver.kernels.cache import kernel_folder
from distfuse.solver.kernels.consensus import update_target
from distfuse.solver.kernels.vectors import span, total, zeros

MEND = "numba has changed: mend distfuse/solver/kernels/compiler.py before raising its bound in pyproject.toml. It "


def test_the_cache_follows_a_functions_file_name():
    assert update_target.stats.cache_path.startswith(str(kernel_folder())), MEND + "no longer caches by co_filename."


def test_a_dispatcher_compiles_through_its_compile_attribute():
    dispatcher = njit(lambda x: x + 1)
    calls = []
    original = dispatcher.compile

    def recording(signature):
        calls.append(signature)
        return original(signature)

    dispatcher.compile = recording
    assert dispatcher(1) == 2 and len(calls) == 1, MEND + "no longer calls Dispatcher.compile, so nothing locks it."


def test_reference_counting_can_be_turned_off():
    def first_row(x):
        return x[0][0]

    counted = njit(first_row)
    uncounted = njit(**compiler.OPTIONS)(first_row)
    assert counted(np.ones((1, 1))) == uncounted(np.ones((1, 1))) == 1
    uses_runtime = ["NRT_" in function.inspect_llvm(function.signatures[0]) for function in (counted, uncounted)]
    assert uses_runtime == [True, False], MEND + "no longer obeys _nrt=False."


def _load(x):
    return total(x[1][span(0, 8)])


def _store(x):
    x[1][span(0, 8)] = zeros(span(0, 8))


@pytest.mark.parametrize("function", [_load, _store])
def test_a_span_is_refused_on_an_array_that_is_not_c_ordered(function):
    compiled = njit(**compiler.OPTIONS)(function)
    values = np.arange(32.0).reshape(2, 16)
    ours = values.copy()
    plain = values.copy()
    assert compiled(ours) == function(plain) and (ours == plain).all()
    for other in (np.asfortranarray(values), values[:, ::2]):
        with pytest.raises(TypingError, match="C-ordered"):
            compiled(other)
