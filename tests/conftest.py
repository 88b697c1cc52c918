from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Hypothesis also draws constants from whichever of our modules are loaded, and has no setting to
# stop that. The examples would then depend on which tests a worker has run before.
providers._get_local_constants = lambda: providers._local_constants
