"""Pictures of solutions. Matplotlib is imported only to draw one, and needs no display."""

from sesync_py.plotting.comparison import plot_comparison
from sesync_py.plotting.page import check_plot_path
from sesync_py.plotting.solution import plot_solution

__all__ = ["check_plot_path", "plot_comparison", "plot_solution"]
