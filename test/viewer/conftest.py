import pytest

from support import bowl


@pytest.fixture(scope="session")
def bowl_site(tmp_path_factory):
    """Without noise, in a folder with an awkward name."""
    return bowl.write_site(tmp_path_factory.mktemp("viewer") / "Mon Drive (été)" / "沉降 [2024]")
