"""The learning algorithms. Each is a `Learner`."""
