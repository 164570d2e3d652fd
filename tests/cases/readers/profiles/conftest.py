import pytest

import dgplace


@pytest.fixture
def read(tmp_path):
    """The profile of a load's text, and of a second file's if there is one."""

    def read(load, second=None, **options):
        (tmp_path / "load.csv").write_text(load, "utf-8")
        if second is not None:
            options["output"] = tmp_path / "sun.csv"
            options["output"].write_text(second, "utf-8")
        return dgplace.load_profile(tmp_path / "load.csv", **options)

    return read
