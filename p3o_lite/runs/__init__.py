"""A run's folder: writing it as training goes, and opening it again."""
