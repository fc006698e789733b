"""`assignment-vcg` and `assignment-ask` (Tang and Jain, section VI): generators bear their own shortfall."""

from twosettle.mechanisms.assignment.mechanism import ASSIGNMENT_ASK, ASSIGNMENT_VCG

__all__ = ["ASSIGNMENT_ASK", "ASSIGNMENT_VCG"]
