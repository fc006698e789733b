import gc
import sys
import threading

from tests.conftest import ROOT
from tests.support.commands import run
from tests.support.market import eventually
from tests.support.serving import client_for
from twosettle.cases import answer, load_case
from twosettle.mechanisms.compiled import Kernel
from twosettle.processors import warming
from twosettle.processors.warming import warm_up
from twosettle.web.app import create_app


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


def test_after_warming_up_no_example_has_a_library_left_to_load():
    script = f"""
import pathlib, sys
from twosettle.cases import answer, load_case
from twosettle.processors.warming import warm_up
warm_up()
before = set(sys.modules)
for file in pathlib.Path({str(ROOT)!r}, "examples", "cases").glob("*.json"):
    answer(load_case(file))
print([name for name in set(sys.modules) - before if not name.startswith("twosettle.")])
"""
    assert run(sys.executable, "-c", script).strip() == "[]"


def test_a_server_is_ready_once_warm_for_its_markets_and_stays_so_for_a_new_one(desk, monkeypatch):
    asked, allowed, stop = [], threading.Semaphore(0), threading.Event()
    monkeypatch.setattr(warming, "warm_up", lambda names: (asked.append(names), allowed.acquire(timeout=60)))
    monkeypatch.setattr(desk.platform.transport, "prepare_jobs", lambda *_: None)
    desk.market("first", "contract-vcg", terms={"price": 60, "demand_mwh": 40})
    chore = threading.Thread(target=warming.fill_cache, args=[desk.platform.transport, stop])
    chore.start()
    try:
        with client_for(create_app(desk.platform)) as http:
            eventually(lambda: asked)
            assert http.get("/readyz").status_code == 503
            allowed.release()
            desk.market("second", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 500})
            eventually(lambda: asked == [{"contract-vcg"}, {"random-power-exchange"}])
            assert http.get("/readyz").status_code == 200
    finally:
        stop.set(), allowed.release(2), chore.join()
