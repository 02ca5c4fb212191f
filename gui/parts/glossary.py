"""The technical terms, explained once. Any label, field or column that uses one gets it as a tooltip."""

import re

TERMS = {
    "FAR": "False-alarm rate: the share of healthy samples in which a detector alarms.",
    "FDR": "Fault detection rate: the share of samples during a fault in which a detector alarms.",
    "Guarantee": "The FAR stays under this for any noise that fits the healthy data's spread, shape and bounds.",
    "Tolerance": "The highest false-alarm rate that you accept. A lower one needs a larger leak to alarm.",
    "interval": "The true rate lies in this range with 95 % confidence.",
    "Delay": "The time from the start of a fault to the first alarm.",
    "Misses": "Trials in which the fault raised no alarm at all.",
    "Spoilt": "Trials cut short by a trip or a gap in the data. They count in no rate.",
    "Right tank": "The share of alarms that named the tank which really leaked.",
    "Smallest leak": "The lasting leak flow that should raise an alarm in 90 % of samples.",
    "Leak found": "The tank named most often during the fault, and the median estimate of the flow.",
    "Window": "How many of the latest samples each decision looks at.",
    "Statistic": "How unusual the latest samples are. Above 1, the threshold, is an alarm.",
    "Residual": "The part of the measurements that the model cannot explain. Healthy, it is only noise.",
    "Detector": "A rule that watches the levels and flows and raises an alarm. A stored one is called a design.",
    "Design": "A detector that has been calibrated on healthy data.",
    "Scheme": "The method of design. 'leak' is best for lasting leaks; DR1 and DR2 are the paper's.",
    "Audit": "A statistical test of whether the noise still fits what the guarantee assumes.",
    "Profile": "A file that describes one apparatus: its size, limits, wiring and calibration.",
    "Watchdog": "A timer in the device that stops the pumps if this computer goes silent.",
    "Set point": "The levels that the controller holds in tanks 1 and 2.",
    "Tour": "A walk through eight set points, which reveals the outflows, sensor offsets and pump curves.",
    "Identify": "Fit the model's outflows, sensor offsets and pump curves to healthy data.",
    "Commission": "Record healthy data, fit the model, design detectors and audit them, in one go.",
    "Calibrat": "Calibration turns the device's raw numbers into cm and cm³/s.",
    "Opening": "How far the leak valve is open.",
    "Seed": "Decides the order of the trials and the emulator's noise. The same seed gives the same results.",
    "Repeats": "How many trials are run of each fault and size.",
    "Samples": "One sample is one row of the log, normally every 5 s.",
    "Baud": "The serial line's speed. It must match the device's.",
    "Parity": "The serial line's check bit. It must match the device's.",
    "Framing": "Most network devices speak Modbus TCP. Some serial gateways pass RTU frames through unchanged.",
    "Emulator": "A simulated apparatus. No real water moves.",
    "Raw words": "The 16-bit numbers exactly as the device sends them.",
    "Standard error": "How far the fitted value is likely to be off.",
    "Time scale": "True time is the logged time times this. Use it if the logger's clock ran wrong.",
    "Period": "The time between samples.",
}


def explanation(text: str) -> str:
    plain = text.replace("&", "").replace("\n", " ")
    return "\n".join(meaning for term, meaning in TERMS.items() if re.search(rf"(?i)\b{term}", plain))
