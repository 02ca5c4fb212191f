"""The command line's remedy for each kind of `Notice`. Only here does a message from below name a flag."""

from models.notices import worded

REMEDIES = {
    "assumed-size": (
        "run `tankrig calibrate` with --valves, or --valve NAME=A,B,C for a hand valve, or make the fault in software"
    ),
    "begun-otherwise": "restore that to go on, or choose a new --out",
    "code-in-file": "give it with --design instead",
    "design-outdated": "run `tankrig zero` for today, or design with --drift",
    "disk-full": "free some space, or choose another --out",
    "drift-needs-model": "use that, or leave out --drift",
    "exists": "choose another name, or allow overwriting with --force",
    "hidden-fault": "close the valves, or cut the log with import --from and --until",
    "locked-out": "to see the levels first, run doctor with --try-writes",
    "not-zeroable": "make one with `tankrig design`, the scheme leak and all three sensors",
    "notify-in-plan": 'remove it, and give the program as --notify "PROGRAM ARGUMENTS"',
    "one-setpoint": "add a run from `record --tour`",
    "own-left-out": "give it with --design FILE.py:Name",
    "output-unread": "if it only takes writes, add --try-writes",
    "singular": "--exclude one",
    "too-few-windows": "record more, or shorten --window",
    "tripped": "then acknowledge the trip (--acknowledge)",
    "unfitted": "run `tankrig commission` first, and use the profile that this gives",
    "unknown-fault": "for a kind of your own, give its file with --fault FILE.py",
    "unsafe-watchdog": "fix that, or fit a hardware cut-off and start with --allow-unsafe-watchdog",
    "untested": "do that first, or add --accept-risk",
    "valve-cannot": '$fix, or make it in software: --in-software, or by = "software" in a plan',
    "writes-untried": '--try-writes sends "off", to see whether the device refuses that function',
    "wrong-clock": "import with about $scale times the --time-scale, or check plant.tank_area_cm2",
}


def in_cli_words(told: object) -> str:
    return worded(told, REMEDIES)
