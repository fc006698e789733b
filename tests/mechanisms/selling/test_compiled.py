import sys

from tests.support.commands import run
from twosettle.mechanisms.compiled import Kernel


def test_a_kernel_is_compiled_once_the_plain_steps_are_spent_even_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr(Kernel, "plain_steps_left", 100)
    # A function with no source file has no cache folder, like one in a read-only install.
    double = eval("lambda number: 2 * number")
    kernel = Kernel(double)
    assert kernel.sized(60) is double
    assert kernel.sized(60) is not double
    assert kernel.sized(1)(21) == 42


def test_a_program_alone_loads_numba_without_scipys_algebra_and_can_still_import_it():
    code = (
        "import sys; from twosettle.mechanisms.compiled import Kernel; Kernel.alone = True\n"
        "print(Kernel(lambda number: 2 * number).sized(1e9)(21), 'scipy.linalg' in sys.modules)\n"
        "import scipy.linalg.cython_blas"
    )
    assert run(sys.executable, "-c", code).split() == ["42", "False"]
