import json
import re
from pathlib import Path

import pytest

from tpm_sim.workflows.charges import compute_charges

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def run(tmp_path):
    """Write a charges file, as JSON is also YAML, and return its result."""

    def run(**document):
        (tmp_path / "charges.yaml").write_text(json.dumps(document, default=str))
        return compute_charges(tmp_path / "charges.yaml", tmp_path / "out")

    return run


@pytest.fixture(scope="session")
def manual_examples():
    return re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/charges.md").read_text(encoding="utf-8"), re.DOTALL)
