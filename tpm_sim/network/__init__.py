"""What follows from solved power flows: flow tracing, deeper connection charges, shift factors and FTR rentals."""
