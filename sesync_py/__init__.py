"""Globally optimal pose-graph SLAM, with a proof."""

__version__ = "0.1.0"
