"""The audit's first question: is what the store holds what was signed?"""

from twosettle.reports.integrity.record import check_record

__all__ = ["check_record"]
