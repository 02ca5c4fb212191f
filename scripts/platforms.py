"""The computers that tankrig installs on with no compiler, and how to fetch the wheels for each from any other."""

import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from environment import CONSTRAINTS


def pins() -> list[str]:
    return [line for line in CONSTRAINTS.read_text("utf-8").splitlines() if line and not line.startswith("#")]


class Platform(NamedTuple):
    """`system` and `machine` are as Python's `platform` module names them there, and `tags` as its wheels do."""

    system: str
    machine: str
    tags: tuple[str, ...]

    def applicable(self, requirements: Iterable[str], python: str) -> set[str]:
        """Return the requirements that apply there, without their markers, which pip would judge by this computer."""
        from packaging.requirements import Requirement

        is_windows = self.system == "Windows"
        there = {
            "os_name": "nt" if is_windows else "posix",
            "sys_platform": "win32" if is_windows else self.system.lower(),
            "platform_system": self.system,
            "platform_machine": self.machine,
            "python_version": python,
            "python_full_version": f"{python}.0",
            "extra": "",
        }
        wanted = set()
        for requirement in map(Requirement, requirements):
            if requirement.marker is None or requirement.marker.evaluate(there):
                requirement.marker = None
                wanted.add(str(requirement))
        return wanted

    def download(self, wanted: Iterable[str], python: str, folder: Path, *options: str) -> str:
        """Fetch the wheels of the tested versions. Return pip's complaint, which is empty if all went well."""
        target = [*(f"--platform={tag}" for tag in self.tags), f"--python-version={python}", "--only-binary=:all:"]
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check", f"--dest={folder}"]
        with tempfile.TemporaryDirectory() as temporary:
            (pinned := Path(temporary) / CONSTRAINTS.name).write_text("\n".join(self.applicable(pins(), python)))
            command = [*pip, *target, *options, f"--constraint={pinned}", *sorted(wanted)]
            done = subprocess.run(command, stderr=subprocess.PIPE, text=True, errors="replace")
        return "\n".join(done.stderr.splitlines()[-10:]) if done.returncode else ""


def _linux(machine: str, newest_glibc: int) -> Platform:
    tags = (f"manylinux_2_{glibc}_{machine}" for glibc in range(17, newest_glibc + 1))
    return Platform("Linux", machine, (f"manylinux2014_{machine}", *tags))


WINDOWS = Platform("Windows", "AMD64", ("win_amd64",))


def platforms(python: str) -> dict[str, Platform]:
    """Return each platform by name. Linux is Debian 12, except where Qt has no wheel for that."""
    return {
        "Windows x64": WINDOWS,
        "Linux x86-64": _linux("x86_64", 36),
        "Linux ARM": _linux("aarch64", 39 if python == "3.14" else 36),
        "Apple silicon": Platform("Darwin", "arm64", ("macosx_14_0_arm64",)),
    }
