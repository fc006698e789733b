from twosettle.mechanisms.compiled import Kernel


def test_a_kernel_is_compiled_once_the_plain_steps_are_spent_even_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr(Kernel, "plain_steps_left", 100)
    # A function with no source file has no cache folder, like one in a read-only install.
    double = eval("lambda number: 2 * number")
    kernel = Kernel(double)
    assert kernel.sized(60) is double
    assert kernel.sized(60) is not double
    assert kernel.sized(1)(21) == 42
