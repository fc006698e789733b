import gc

from tests.conftest import ROOT
from twosettle.cases import answer, load_case
from twosettle.mechanisms.compiled import Kernel
from twosettle.processors.warming import warm_up


def test_warming_up_compiles_every_kernel_for_the_types_that_real_books_bring(monkeypatch):
    monkeypatch.setattr(Kernel, "plain_steps_left", 1e9)
    warm_up()
    kernels = [
        each
        for each in gc.get_objects()
        if type(each) is Kernel and each._function.__module__.startswith("twosettle.")
    ]

    def signatures():
        return [len(kernel.sized(0).signatures) for kernel in kernels]

    before = signatures()
    assert before and all(before)
    for file in (ROOT / "examples" / "cases").glob("random-power-*.json"):
        answer(load_case(file))
    assert signatures() == before
