"""Optional dependencies, and what to tell a user who lacks one."""

from importlib.util import find_spec


def require(extra: str, *modules: str) -> None:
    """Raise an ImportError that says what to install, unless the modules are there."""
    for module in modules:
        if find_spec(module) is None:
            raise ImportError(
                f"{module} is not installed; install fastrack-gym with the extra [{extra}]. "
                f"In a clone: pip install '.[{extra}]'"
            )
