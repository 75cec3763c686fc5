"""Run one benchmark. Its results go to `benchmarks/results/`."""

import argparse

from benchmarks import ablation, returns, speed, tuning

NAMES = ("speed", "returns", "unseen", "ablation", "tuning")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("name", nargs="?", default="speed", choices=NAMES)
parser.add_argument("--workers", type=int, default=1, help="runs at once; only lone runs are timed")
parser.add_argument("--seeds", type=int, default=5, help="for returns: at most this many")
parser.add_argument("--problems", nargs="+", help="for returns: only these")
options = parser.parse_args()
if options.name == "speed":
    speed.main()
elif options.name == "ablation":
    ablation.main(options.workers)
elif options.name == "tuning":
    tuning.main()
else:
    returns.main(options.name, options.workers, options.seeds, options.problems)
