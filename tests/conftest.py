import os

import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def compilation_cache(pytestconfig):
    """Keep compiled code in the repository's ignored folder, never in the user's own cache."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(pytestconfig.rootpath / ".jax_cache")
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    """Tiny problems spend their time compiling, and this halves it. The notebooks run fully optimised."""
    jax.config.update("jax_disable_most_optimizations", True)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # for the processes that a test starts
