"""Fast ICCG that learns from each solve of a sequence of sparse SPD systems."""

__version__ = "0.1.0"
