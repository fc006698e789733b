"""Reserve procurement (Sessa, Walton and Kamgarpour), paid as bid, by VCG or in the core.

`clearing` finds the award and payments, from knapsack `tables` where they fit, or else a `programme`.
"""

from twosettle.mechanisms.reserve.mechanism import RESERVE

__all__ = ["RESERVE"]
