description: The link's northward limit with the investment. The counterfactual is solved once.
vary:
  cases.factual.links.HVDC.forward_mw: [1100, 1200, 1300, 1400]
