"""From benefits to regional customer groups, starting allocations and their intervals.

Paragraph numbers are those of Transpower's HVDC Reactive Support draft record (February 2026).
"""
