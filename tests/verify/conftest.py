import pytest

from audits.results.verify import Verification
from audits.verify import suite
from audits.verify.worlds import built_in
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._simulation.blueprint import Blueprint


@pytest.fixture(scope="session")
def ideal_of():
    """A built-in world by its position, set up."""

    def make(number, defences=(), **options):
        world = built_in(Blueprint({}, defences=Defences.parse(defences), **options))[number]
        return suite.prepare(world, suite.Options(), Verification("", "", 0, 0.0))

    return make
