"""`random-power-vcg`: Dahlin and Jain's two-stage auction of one generator's output, for many lots.

`mechanism` meets the interface, and `payments` holds both payment rules. `queue` states the problem,
`selection` finds the award, and `counterfactuals` finds the award without each winner.
"""

from twosettle.mechanisms.random_power.mechanism import RANDOM_POWER_VCG

__all__ = ["RANDOM_POWER_VCG"]
