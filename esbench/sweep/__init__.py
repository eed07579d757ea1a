"""Many cases: their config and plan, and running them side by side."""
