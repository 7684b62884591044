description: The price of gas, as a multiple of each scenario's own path.
vary:
  fuels.gas.price_factor: [0.75, 1, 1.5, 2]
