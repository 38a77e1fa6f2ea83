"""The kernel that has crstats: one that runs the server's own Python."""

import inspect
import sys
from pathlib import Path
from typing import Any

SPARE_KERNEL = "crstats"


def own_kernel(manager: Any) -> str:
    """The name of such a kernel. If another Python has taken "python3", and none is left, a spare is offered."""
    if inspect.iscoroutinefunction(manager.get_all_specs):  # the kernels are on another machine
        return "python3"
    # Jupyter replaces these bare names by its own interpreter.
    own = {sys.executable, "python", "python3", f"python3.{sys.version_info.minor}"}
    commands = {name: found["spec"]["argv"] for name, found in manager.get_all_specs().items()}
    for name in sorted(commands, key=lambda name: (name != "python3", name)):
        if "ipykernel_launcher" in commands[name] and commands[name][0] in own:
            return name
    offer_spare_kernel(manager)
    return SPARE_KERNEL


def offer_spare_kernel(manager: Any) -> None:
    """Make it known to this server alone: nothing is installed."""
    manager.kernel_dirs.insert(0, str(Path(__file__).with_name("kernels")))
