"""Times the DC optimal power flow of PyPSA or pandapower. It runs in their environments only.

Reads a grid as JSON columns on standard input, and prints one JSON line. Building their model is not timed.
"""

import json
import logging
import math
import sys
import time
import warnings
from importlib import import_module
from typing import Any

Columns = dict[str, list[Any]]


def pypsa(loads: list[float], lines: Columns, units: Columns) -> dict[str, float]:
    network = import_module("pypsa").Network()

    def names(prefix: str, numbers: Any) -> list[str]:
        return [f"{prefix}{number}" for number in numbers]

    buses = names("bus", range(len(loads)))
    network.add("Bus", buses)
    network.add("Load", names("load", range(len(loads))), bus=buses, p_set=loads)
    ends = {"bus0": names("bus", lines["from"]), "bus1": names("bus", lines["to"])}
    network.add("Line", names("line", range(len(lines["x"]))), x=lines["x"], s_nom=lines["limit"], **ends)
    own = {"p_nom": 1, "p_min_pu": units["least"], "p_max_pu": units["most"], "marginal_cost": units["price"]}
    network.add("Generator", names("unit", range(len(units["bus"]))), bus=names("bus", units["bus"]), **own)
    started = time.process_time()
    network.optimize(solver_name="highs", io_api="direct", log_to_console=False)
    return {"seconds": time.process_time() - started, "cost": float(network.objective)}


def pandapower(loads: list[float], lines: Columns, units: Columns) -> dict[str, float]:
    library = import_module("pandapower")
    # At 10 kV and 100 MVA, an ohm is one per unit.
    net = library.create_empty_network(sn_mva=100)
    buses = library.create_buses(net, len(loads), vn_kv=10)
    library.create_loads(net, buses, loads, controllable=False)
    currents = [limit / (10 * math.sqrt(3)) for limit in lines["limit"]]
    library.create_lines_from_parameters(
        net, lines["from"], lines["to"], 1, 0, lines["x"], 0, currents, max_loading_percent=100
    )
    slack = [index == 0 for index in range(len(units["bus"]))]
    bounds = {"min_p_mw": units["least"], "max_p_mw": units["most"]}
    made = library.create_gens(net, units["bus"], units["least"], slack=slack, controllable=True, **bounds)
    library.create_poly_costs(net, made, "gen", units["price"])
    started = time.process_time()
    library.rundcopp(net)
    return {"seconds": time.process_time() - started, "cost": float(net.res_cost)}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("\n" + json.dumps((pypsa if sys.argv[1] == "pypsa" else pandapower)(**json.load(sys.stdin))))
