from pathlib import Path

import kraftpack
import pytest
from trees import plant


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KPK_PASSWORD", raising=False)


@pytest.fixture
def archive() -> str:
    """The name of an archive of the folder `in`."""
    plant(Path("in"))
    with kraftpack.Writer("a.kpk") as writer:
        writer.write("in")
    return "a.kpk"
