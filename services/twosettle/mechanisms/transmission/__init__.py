"""`transmission-vcg` (Tang and Jain, Theorem 6): one generator, and one carrier for its output."""

from twosettle.mechanisms.transmission.mechanism import TRANSMISSION_VCG

__all__ = ["TRANSMISSION_VCG"]
