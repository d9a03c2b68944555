import os

from hypothesis import settings

# The threading layer that macOS users get, under which careless parallel loops abort.
os.environ["NUMBA_THREADING_LAYER"] = "workqueue"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
