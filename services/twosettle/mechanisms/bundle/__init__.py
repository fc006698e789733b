"""`bundle-vcg` and `bundle-penalty` (Tang and Jain, Theorem 5): one winner on each link, chosen together."""

from twosettle.mechanisms.bundle.mechanism import BUNDLE_PENALTY, BUNDLE_VCG

__all__ = ["BUNDLE_PENALTY", "BUNDLE_VCG"]
