import pytest

from mlmc_verify.ports.atmospheres import ATMOSPHERES


@pytest.fixture
def shallow_layers_only(monkeypatch):
    """A deep layer has nearly three times the heights, and adds nothing to most tests."""
    for name, (_, shallow) in ATMOSPHERES.items():
        monkeypatch.setitem(ATMOSPHERES, name, (shallow, shallow))
