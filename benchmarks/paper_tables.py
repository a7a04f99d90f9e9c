"""The paper's two cross-validation tables, on the simulated scene and on the real cases."""

import argparse

from measure import case_inputs, machine

import dfgp

CASES = ("demo", "florida", "alboran", "socal")
LABELS = {"demo": "`demo` (simulated)", "socal": "`socal` (simulated instruments)"}
METHODS = (
    *("local-kriging", "fixed-rank-em:3", "fixed-rank-em:4", "fixed-rank:3", "fixed-rank:4"),
    *("paper", "car", "multiscale"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument(
        "--modes", nargs="+", choices=("smooth", "filter"), default=("smooth", "filter")
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    print(f"{machine()}. Each entry is RMSPE / CRPS / 95% coverage / seconds.")
    for mode in arguments.modes:
        results = [
            dfgp.cross_validate(
                dfgp.simulate().instruments if case == "demo" else case_inputs(case),
                methods=arguments.methods,
                filter=mode == "filter",
            )
            for case in arguments.cases
        ]
        names = [LABELS.get(case, f"`{case}`") for case in arguments.cases]
        print(f"\n| {mode} | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
        for method in arguments.methods:
            print(f"| `{method}` | {' | '.join(entry(result, method) for result in results)} |")
        for name, result in zip(names, results, strict=True):
            print(f"- {name}: {'; '.join(result.withheld)}", flush=True)


def entry(result: dfgp.CrossValidation, method: str) -> str:
    """One method's scores, with the best RMSPE and CRPS in bold."""
    overall = result.summary.query("holdout == 'all'").set_index("method")
    own = overall.loc[method]
    errors = (
        f"**{own[score]:.3f}**" if own[score] == overall[score].min() else f"{own[score]:.3f}"
        for score in ("rmspe", "crps")
    )
    return f"{' / '.join(errors)} / {own['coverage95']:.2f} / {own['seconds']:.0f}"


if __name__ == "__main__":
    main()
