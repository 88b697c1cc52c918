"""What a sealed member loads."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from ccbnet_secure import Federation, roles
from ccbnet_secure.cli.example import EXAMPLE
models = {party: EXAMPLE / f"{party}.bif" for party in ("fab", "vendor")}
Federation.simulate(models, profile=sys.argv[1]).query("fab", "Overlay")
print(any(name.startswith(("ccbnet_secure._paper", "tenseal")) for name in sys.modules))
"""


@pytest.mark.parametrize(("profile", "loaded"), [("sealed", "False"), ("paper", "True")])
def test_only_the_published_profiles_load_their_code(profile, loaded):
    done = subprocess.run([sys.executable, "-c", PROGRAM, profile], capture_output=True, text=True)
    assert done.stdout.strip() == loaded, done.stderr
