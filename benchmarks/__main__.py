"""`python -m benchmarks [speed | returns | unseen | ablation]`. Results go to `benchmarks/results/`."""

import argparse

from benchmarks import ablation, returns, speed

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("name", nargs="?", default="speed", choices=["speed", "returns", "unseen", "ablation"])
parser.add_argument("--workers", type=int, default=1, help="runs at once; only lone runs are timed")
parser.add_argument("--seeds", type=int, default=5, help="for returns: at most this many")
parser.add_argument("--problems", nargs="+", help="for returns: only these")
options = parser.parse_args()
if options.name == "speed":
    speed.main()
elif options.name == "ablation":
    ablation.main(options.workers)
else:
    returns.main(options.name, options.workers, options.seeds, options.problems)
