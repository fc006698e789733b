"""The one network module of all mechanisms: lossless DC power flow, controllable links and nodal prices.

Only the models are exported here, so that a case with no network loads no solver.
"""

from twosettle.mechanisms.network.lines import GridLine, Network
from twosettle.mechanisms.network.terms import RUNNING_NETWORK_TERMS, NetworkTerms

__all__ = ["RUNNING_NETWORK_TERMS", "GridLine", "Network", "NetworkTerms"]
