from crstats.display._figure_options import FigureOptions

__all__ = ["FigureOptions"]
