"""What the Makefile runs to keep the notebooks and their pages up to date."""
