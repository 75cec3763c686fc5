"""Our additions to the method, which `algorithms/plus.py` puts together. None of this is in the paper."""
