"""Learn policies for POMDPs by nested sequential Monte Carlo (P3O; Abdulsamad, Iqbal and Särkkä 2025)."""

from p3o_lite.evaluation import evaluate
from p3o_lite.pomdp import POMDP, Box, Discrete
from p3o_lite.problems import make
from p3o_lite.runs.loading import load
from p3o_lite.training import train

__all__ = ["POMDP", "Box", "Discrete", "evaluate", "load", "make", "train"]
