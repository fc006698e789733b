"""`contract-vcg` and `contract-penalty` (Tang and Jain, Theorems 1 to 4): the best expected worths win."""

from twosettle.mechanisms.supply_contract.mechanism import CONTRACT_PENALTY, CONTRACT_VCG
from twosettle.mechanisms.supply_contract.worth import worth_hash

__all__ = ["CONTRACT_PENALTY", "CONTRACT_VCG", "worth_hash"]
