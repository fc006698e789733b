"""Reserve procurement (Sessa, Walton and Kamgarpour), paid as bid, by VCG or in the core.

`clearing` has the day-ahead payments, and `calls` the real-time ones. Three solvers find the award: `tables`
for most books, `frontier` for one product in fine sizes, and `mixed_integer` for the rest.
"""

from twosettle.mechanisms.reserve.mechanism import RESERVE

__all__ = ["RESERVE"]
