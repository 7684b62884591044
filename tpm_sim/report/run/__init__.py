"""The report of a run, laid out like Transpower's record of the price-quantity method."""
