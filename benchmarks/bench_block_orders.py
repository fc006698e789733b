"""`uniform-price-day` on real books, beside ASSUME's complex clearing and one HiGHS solve, in CPU time."""

from collections.abc import Iterator

import highspy
import numpy as np
from scipy import sparse

from benchmarks.bench_network import clear
from benchmarks.harness import Result
from benchmarks.peers import VERSIONS, cpu_timed, peer_answer, public_data
from examples.day_books import ZONES, italian_case, turkish_case
from twosettle.mechanisms.interface import Json

# The one of the fifteen days on which the rule against losses costs the most welfare.
DAY = "2025-04-02"


def relaxed(case: Json) -> tuple[float, float]:
    """The seconds and the welfare of one HiGHS solve with every block divisible. Building it is not timed."""
    columns: list[tuple[float, float, float, dict[int, float]]] = []
    periods: int = case["auction"]["periods"]

    def row(zone: str, period: int | str) -> int:
        return ZONES.index(zone) * periods + int(period) - 1

    for bid in case["bids"]:
        for order in (*bid["steps"], *bid["block_orders"]):
            sign = 1 if order["side"] == "sell" else -1
            profile = {order["period"]: order["mwh"]} if "period" in order else order["mwh"]
            sold = {row(bid["node"], period): sign * mwh for period, mwh in profile.items()}
            columns.append((order["price"] * sum(sold.values()), 0, 1, sold))
    for line in case["auction"]["network"]["lines"]:
        for period, (forward, back) in enumerate(
            zip(line["limit_mw"], line["reverse_limit_mw"], strict=True), 1
        ):
            columns.append((0, -back, forward, {row(line["from"], period): -1, row(line["to"], period): 1}))
    cells = [
        (amount, place, index) for index, each in enumerate(columns) for place, amount in each[3].items()
    ]
    amounts, places, indices = zip(*cells, strict=True)
    matrix = sparse.csc_array((np.array(amounts, float), (places, indices)))
    costs, lower, upper = np.array([each[:3] for each in columns], float).T

    def solve() -> tuple[float, float]:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        zeros, none = np.zeros(matrix.shape[0]), np.zeros(0, np.int32)
        highs.addRows(len(zeros), zeros, zeros, 0, none, none, np.zeros(0))
        highs.addCols(
            len(costs), costs, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        return cpu_timed(highs.run, 1)[0], -highs.getObjectiveValue()

    return min(solve() for _ in range(3))


def run() -> Iterator[Result]:
    if folder := public_data("italy"):
        case, work = italian_case(folder, DAY), f"uniform-price-day on GME's book of {DAY}"
        seconds, outcome = clear(case, 3)
        solve, bound = relaxed(case)
        assert outcome.objective <= bound + 0.01, "the welfare is above its bound"
        peer, detail = "one HiGHS solve with all blocks divisible", f"{seconds:.3f} s against {solve:.3f} s"
        yield Result(work, peer, detail, seconds / solve, "times as long", at_most=20)
        theirs = peer_answer("assume", "assume_peer.py", "complex", case)
        more = float(outcome.objective) - theirs["welfare"]
        assert more >= -0.01, "ASSUME reaches more welfare"
        detail = f"{seconds:.3f} s against {theirs['seconds']:.1f} s, with {max(more, 0):,.2f} more welfare"
        peer = f"ComplexClearingRole.clear of ASSUME {VERSIONS['assume']}"
        yield Result(work, peer, detail, theirs["seconds"] / seconds, "times faster", at_least=10)
    for path in sorted(folder.glob("*.csv.gz")) if (folder := public_data("turkey")) else ():
        seconds, outcome = clear(turkish_case(path), 1)
        work, detail = f"uniform-price-day on the Turkish book {path.name}", f"{seconds:.1f} s"
        yield Result(
            work, "its own bound", detail, 1e6 * outcome.report["gap"], "millionths below", at_most=100
        )
