"""The paper's experiments: what to run, running it, the tables that result, and the figures and claims."""
