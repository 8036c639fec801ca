import pytest

from madvm_env.tasks.rungs import RUNGS


@pytest.fixture(params=RUNGS)
def rung(request):
    """Each rung, of which one needs real data."""
    if request.param == "MadVM-PlanetLab100-v0":
        request.getfixturevalue("real_traces")
    return RUNGS[request.param]
