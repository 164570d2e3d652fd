import pytest

from dgplace.cases.readers import opendss
from dgplace.cases.readers.opendss.capture import state_after
from tests.cases.readers.opendss.village import VILLAGE


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Writes the village with more lines. The engine runs in this process, to save time."""
    monkeypatch.setattr(opendss, "run_apart", state_after)
    monkeypatch.chdir(tmp_path)

    def write(more="", start=VILLAGE):
        (tmp_path / "village.dss").write_text(start + more + "\n")
        return tmp_path / "village.dss"

    return write
