"""The measure of numerical error that the HVDC study publishes."""

import pandas as pd
import pytest

from benchmarks.numerical_error import errors


def table(**rows):
    return pd.DataFrame.from_dict(rows, orient="index", columns=["allocation", "low", "high"])


def test_the_error_reaches_the_far_end_of_the_finer_interval_even_for_a_customer_that_one_run_lacks():
    study = table(up=(0.50, 0.49, 0.51), down=(0.40, 0.39, 0.41), gone=(0.10, 0.09, 0.11))
    finer = table(up=(0.55, 0.53, 0.58), down=(0.39, 0.36, 0.41), new=(0.06, 0.05, 0.07))
    result = errors(study, finer)
    assert list(result.index) == ["gone", "up", "new", "down"]
    assert list(result["error"]) == pytest.approx([0.10, 0.08, 0.07, 0.04])
    assert list(result["change"]) == pytest.approx([-0.10, 0.05, 0.06, -0.01])
