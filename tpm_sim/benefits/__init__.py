"""From a cube to the benefit of each customer at each location.

Paragraph numbers are those of Transpower's HVDC Reactive Support draft record (February 2026).
"""
