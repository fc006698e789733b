"""The numerical methods that several mechanisms share: linear programmes on HiGHS, and a projection."""
