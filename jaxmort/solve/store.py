"""Keeping compiled code between runs."""

from pathlib import Path

import jax


def keep_in(folder: Path | None) -> None:
    if folder:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
