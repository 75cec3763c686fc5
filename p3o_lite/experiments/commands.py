"""`p3o sweep` and `p3o figures`. Dask and seaborn are slow to import, so each command imports its own."""

import argparse
import sys
from pathlib import Path

from p3o_lite.profiles import PROFILES

DATA, PICTURES = Path("figures", "data"), Path("figures")


def add_commands(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    command = subparsers.add_parser("sweep", help="make the runs of an experiment that are not yet done")
    command.set_defaults(command=_sweep)
    add = command.add_argument
    add("experiments", nargs="+", metavar="EXPERIMENT", help="lqg, benchmarks, particles, temperature or all")
    add("--profile", default="laptop", help=f"{', '.join(PROFILES)} (default: %(default)s)")
    add("--out", type=Path, default=DATA, metavar="DIR", help="the tables' folder (default: %(default)s)")
    add("--seeds", type=int, metavar="N", help="seeds 0 to N - 1 (default: 1 smoke, 5 laptop, 10 paper)")
    where = command.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="processes on this machine (default: one for each core)")
    where("--scheduler", metavar="ADDRESS", help="an existing Dask cluster, such as tcp://HOST:8786")
    where(
        "--estimate", action="store_true", help="only start one run of each kind, and print the cost of all"
    )

    command = subparsers.add_parser("figures", help="draw the figures and judge the claims, from the tables")
    command.set_defaults(command=_figures)
    add = command.add_argument
    add("--data", type=Path, default=DATA, metavar="DIR", help="the tables' folder (default: %(default)s)")
    add("--out", type=Path, default=PICTURES, metavar="DIR", help="where to draw (default: %(default)s)")
    add("--profile", help="whose runs to draw (default: for each experiment, the fullest in the tables)")
    add(
        "--claims",
        type=Path,
        metavar="PAGE",
        help="the page for the table of claims (default: DIR/claims.md)",
    )


def _sweep(
    experiments: list[str],
    profile: str,
    out: Path,
    seeds: int | None,
    workers: int | None,
    scheduler: str | None,
    estimate: bool,
) -> int:
    from p3o_lite.experiments.catalogue import jobs_of
    from p3o_lite.experiments.sweep import sweep

    jobs = jobs_of(experiments, profile, seeds)
    if estimate:
        from p3o_lite.experiments import cost

        table = cost.estimate(jobs)
        print(table.to_string(index=False, float_format="{:.3g}".format))
        print(
            f"About {table['hours'].sum():.3g} hours for one worker, with compilation and scoring left out."
        )
        return 0
    try:
        failed = sweep(jobs, out.expanduser(), workers, scheduler)
    except KeyboardInterrupt:
        print("\nStopped. Finished runs are kept, and the same command does the rest.", file=sys.stderr)
        return 130
    print(f"{len(jobs) - len(failed)} of {len(jobs)} runs are in {out}")
    for job in failed:
        print(f"Failed: {job}. The reason is in {out / 'failures.csv'}")
    return 1 if failed else 0


def _figures(data: Path, out: Path, profile: str | None, claims: Path | None) -> int:
    from p3o_lite.experiments.claims_page import write_claims
    from p3o_lite.experiments.figures import FIGURES, save
    from p3o_lite.experiments.results import read_results
    from p3o_lite.experiments.store import prepare

    results, out = read_results(data, profile), out.expanduser()
    page = out / "claims.md" if claims is None else claims.expanduser()
    prepare(out)
    write_claims(page, results)
    for name in FIGURES:
        print(f"{out / name}.png, .pdf. {save(name, results, out)}")
    print(page)
    return 0
