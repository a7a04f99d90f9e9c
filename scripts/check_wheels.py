"""Check that every pin has a wheel, and that the pins agree, on each platform that ./run serves.

It asks the package index, and installs nothing. Run it with the Python in .venv.
"""

import os
import subprocess
import sys

from launcher import ROOT
from launcher.platforms import DARWIN, OLDEST_PYTHON, PLATFORMS, Platform
from packaging.requirements import Requirement

_SYSTEMS = {"linux": "Linux", "darwin": "Darwin", "win32": "Windows"}


def pins_for(platform: Platform, minor: int) -> list[str]:
    """uv cannot be told a kernel's version, so the markers are judged here."""
    kernel = f"Darwin Kernel Version {platform.oldest[0]}.0" if platform.system == "darwin" else ""
    there = {
        "sys_platform": platform.system,
        "platform_system": _SYSTEMS[platform.system],
        "platform_machine": platform.machine,
        "platform_version": kernel,
        "os_name": "nt" if platform.system == "win32" else "posix",
        "python_version": f"3.{minor}",
        "python_full_version": f"3.{minor}.0",
    }
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = (Requirement(pin) for line in lines if (pin := line.partition("#")[0]))
    return [f"{p.name}{p.specifier}" for p in pins if not p.marker or p.marker.evaluate(there)]


def fault(platform: Platform, minor: int) -> str | None:
    machine = {"AMD64": "x86_64", "arm64": "aarch64"}.get(platform.machine, platform.machine)
    system = {
        "linux": "manylinux_" + "_".join(map(str, platform.oldest)),
        "darwin": "apple-darwin",
        "win32": "pc-windows-msvc",
    }[platform.system]
    macos = next((name for name, kernel in DARWIN.items() if (kernel,) == platform.oldest), 13)
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--no-header"]
    command += ["--no-annotate", "--only-binary", ":all:", "--python", sys.executable]
    command += ["--python-version", f"3.{minor}", "--python-platform", f"{machine}-{system}"]
    pins, told = pins_for(platform, minor), os.environ | {"MACOSX_DEPLOYMENT_TARGET": f"{macos}.0"}
    done = subprocess.run(command, input="\n".join(pins), env=told, capture_output=True, text=True)
    if done.returncode:
        return " ".join(done.stderr.split())
    unpinned = set(done.stdout.split()) - set(pins)
    return f"the lock lacks {', '.join(sorted(unpinned))}" if unpinned else None


def main() -> None:
    faults = 0
    for platform in PLATFORMS:
        for minor in range(OLDEST_PYTHON, platform.newest_python + 1):
            found = fault(platform, minor)
            print(f"{platform.name}, Python 3.{minor}: {found or 'ok'}", flush=True)
            faults += bool(found)
        beyond = fault(platform, minor + 1) or "It would work too; raise newest_python."
        print(f"  Not 3.{minor + 1}: {beyond[:200]}")
    sys.exit(f"{faults} did not resolve." if faults else 0)


if __name__ == "__main__":
    main()
