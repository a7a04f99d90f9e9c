"""Write the built-in simulated scene and its truth."""

import argparse
from pathlib import Path

import dfgp

_FILES = ("infrared.nc", "microwave.nc", "truth.nc")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to fill")
    parser.add_argument(
        "--size",
        choices=("demo", "paper"),
        default="demo",
        help="demo has 30,000 cells; paper has 1.3 million",
    )
    parser.add_argument("--seed", type=int, default=0, help="another seed gives another week")
    parser.add_argument(
        "--shared-errors",
        action="store_true",
        help="add errors that a pass's pixels share, as real ones do",
    )


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.collection.sources import is_simulated
    from dfgp.io.write.output import check_outputs
    from dfgp.scenes.scene import BUOYS_FILE, BUOYS_PREAMBLE

    def is_ours(file: Path) -> bool:
        if file.suffix == ".nc":
            return is_simulated(file)
        return file.read_text(errors="replace").startswith(BUOYS_PREAMBLE)

    names = *_FILES, BUOYS_FILE
    files = [Path(arguments.output) / name for name in names]
    check_outputs(files)
    for file in files:
        if file.exists() and not is_ours(file):
            raise dfgp.InputError(f"{file} exists and is not simulated; choose another folder.")
    scene = dfgp.simulate(arguments.size, arguments.seed, shared_errors=arguments.shared_errors)
    scene.save(arguments.output)
    print(f"Wrote the simulated scene to {arguments.output}: {', '.join(names)}")
