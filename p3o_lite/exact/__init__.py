"""Exact answers for small or linear problems, to hold the particle methods against."""
