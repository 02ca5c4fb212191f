"""How often the audit fails healthy runs from the training distribution, and runs with doubled noise."""

from collections.abc import Iterator

from benchmarks.healthy import healthy_series, trained
from benchmarks.tools import Table, Target, percent
from designs.audit import assumption_checks
from designs.training import Recipe
from rig import load_profile
from rig.profiles.storage import revised


def measure(quick: bool) -> Iterator[Table]:
    trainings, runs = (1, 2) if quick else (20, 20)
    loud = revised(load_profile("dts200"), emulator={"level_noise_cm": 0.1, "pump_noise_cm3s": 1.0})
    rows: list[dict[str, str | Target]] = []
    for scheme in ("leak", "DR1-B-alpha", "DR2-B-alpha"):
        designs = [trained(series, Recipe(scheme)) for series in healthy_series(trainings, 2000, seed=3000)]
        for samples in (400, 2000):
            failed = []
            for profile in (load_profile("dts200"), loud):
                data = healthy_series(trainings * runs, samples, seed=4000, profile=profile)
                checks = [assumption_checks(designs[k // runs], [series]) for k, series in enumerate(data)]
                failed.append(sum(not all(check.passed for check in each) for each in checks) / len(checks))
            rows.append(
                {
                    "Design": f"`{scheme}`",
                    "Samples audited": f"{samples:,}",
                    "Healthy runs failed (at most 5 %)": Target(percent(failed[0]), failed[0] <= 0.05),
                    "Doubled noise failed": Target(percent(failed[1]), failed[1] == 1),
                }
            )
    yield rows
