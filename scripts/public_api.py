"""The members that users may rely on, by class. docs/reference.md and tests/data/contract.txt list these and no others.

Every name that `rig`, `designs` and `models` export is public too. A class that is not named here shows no members.
"""

PACKAGES = ("rig", "designs", "models")
# Not exported, but public functions return them.
RESULTS = {
    "designs.general.checks": ("Audit",),
    "models.fitting": ("Fit",),
    "rig.campaigns.preview": ("Preview",),
    "rig.campaigns.results": ("CampaignStatus", "DesignResult", "FaultResult", "SearchResult"),
    "rig.campaigns.summary": ("Summary",),
    "rig.events": ("Verdict",),
    "rig.replaying": ("Replay",),
}
_MEMBERS = {
    # rig
    "Alarm": "number design start_s end_s priority tank candidates acknowledged active text",
    "BaseFault": "shape ramp_samples cycle_samples size part",
    "Campaign": "__init__ profile period_s pause resume abort preview run_batch connect run",
    "Clog": "pipe blockage",
    "Controller": "start step",
    "Emulator": "__init__ levels_cm outputs fail_sensor fail_pump spoil_readings close",
    "Event": "t kind text data",
    "Heard": "fault size alone",
    "Leak": "tank opening flow_cm3s",
    "LinearModel": "A B C D B_faults D_faults levels flows readings period_s states sensors faults to_control save",
    "LinkFaults": "rate kinds delay_s unplugged",
    "Moment": "age_samples age_s period_s levels_before flows_before memory noise",
    "PIController": "__init__",
    "Priority": "LOW HIGH CRITICAL",
    "Profile": "name plant limits controller max_flows",
    "PumpLoss": "pump loss",
    "PumpStuck": "pump flow_cm3s",
    "Reading": "levels flows valves",
    "Rig": """__init__ state trip apparatus detectors setpoint readings faults prompt alarms samples folder subscribe
        start run stop acknowledge acknowledge_alarm probe set_setpoint set_flows inject clear_faults confirm note
        set_detectors set_controller tune set_speed scores new_run true_levels close""",
    "Run": "t flows levels leaks valid setpoints fault scored events signals period_s steps to_frame plot",
    "Sample": "t levels flows setpoint valid fault verdicts diagnoses",
    "Score": "name far far_interval false_alarms_per_hour fdr fdr_interval delay_s misses tank flow_cm3s",
    "SensorBias": "tank bias_cm",
    "SensorDrift": "tank cm_per_min",
    "SensorFreeze": "tank",
    "SensorGain": "tank gain",
    "SensorNoise": "tank noise_cm",
    "SensorReplay": "tank replay_samples",
    "SignalFault": "readings commands remembered_samples",
    "State": "IDLE RUNNING STOPPED TRIPPED CLOSED",
    "Station": "__init__ names create folder port profile apply connect",
    "StepResponse": "tank at_s rise_s overshoot settling_s steady_error_cm",
    "WaterFault": "by",
    # designs
    "AmbiguitySet": "__init__ from_samples covariance gamma1 gamma2 alpha support",
    "Box": "__init__",
    "Candidate": "fault size interval partners",
    "Cautions": "caution",
    "Check": "name passed value limit text",
    "ChecksAssumptions": "assumption_checks",
    "Design": """name scheme period_s sensors window far_limit guaranteed_far outside_box_far smallest_leak_cm3s
        alarms_per_day objective statistic verdicts diagnoser save""",
    "Detector": "name window statistic",
    "DetectorWithMemory": "name start step",
    "Ellipsoids": "__init__",
    "FollowsFaults": "diagnoser",
    "HoldsLocally": "covers",
    "LimitsFalseAlarms": "far_limit",
    "LinearMonitor": "fit signals window far_limit guaranteed notes objective statistic suspects score audit save load",
    "NamesFaults": "diagnose",
    "NamesTanks": "verdicts",
    "NeedsPeriod": "period_s",
    "Polytope": "__init__",
    "ProvesGuarantee": "guarantee_checks",
    "ResidualFunction": "window residual",
    "Verdicts": "J tank flow_cm3s",
    "ZeroOccasion": "apparatus drift",
    "Zeroes": "zeroed",
    # models
    "LinearSystem": "__init__ A B C D",
    "ParitySpace": "N H_u W V",
    "Plant": "tank_area_cm2 height_cm a13 a32 a20 a_leak middle_level equilibrium",
    # results
    "Audit": "design checks passed",
    "CampaignStatus": "task case trials_done trials_planned time_left_s answer searches",
    "DesignResult": "name guaranteed_far far far_interval false_alarms_per_hour",
    "FaultResult": "design fault size trials far fdr fdr_interval delay_s pod pod_interval right_tank answers",
    "Fit": "plant warnings",
    "Preview": "trials hours warnings",
    "Replay": "run verdicts scores alarms warnings to_frame plot",
    "SearchResult": "design fault a90 a90_95 trials curve method",
    "Summary": """passed complete verdict outcome answer warnings designs results searches audits equal_far to_frame
        plot""",
    "Verdict": "J tank flow_cm3s alarm",
}
MEMBERS = {name: members.split() for name, members in _MEMBERS.items()}
