"""The notebook panel of crstats: every analysis by clicking, and every click as code."""

from crwidgets._explore import explore
from crwidgets._panel import Panel

__all__ = ["Panel", "explore"]
