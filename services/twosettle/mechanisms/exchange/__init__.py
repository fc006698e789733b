"""`random-power-exchange`: many plants pool their random output for many buyers.

`payments` holds both payment rules. `merit_order` states the problem. `pooled` solves it at one node, and
`nodal` on a network. `plants` joins the forecasts, and `supply` applies the suppliers' meters.
"""

from twosettle.mechanisms.exchange.mechanism import RANDOM_POWER_EXCHANGE

__all__ = ["RANDOM_POWER_EXCHANGE"]
