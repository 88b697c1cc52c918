import pytest

from audits.verify import suite
from audits.verify.results import Report
from audits.verify.worlds import built_in
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._driver.blueprint import Blueprint


@pytest.fixture(scope="session")
def ideal_of():
    """A built-in world by its position, set up."""

    def make(number, defences=(), **options):
        world = built_in(Blueprint({}, defences=Defences.parse(defences), **options))[number]
        return suite.prepare(world, suite.Settings(), Report("", "", 0, 0.0))

    return make
