from .alarms.alarm import Alarm, Priority
from .alarms.hearing import Heard
from .campaigns.campaign import Campaign
from .campaigns.rescoring import rescore
from .control.linear_model import LinearModel, linear_model
from .control.running import preview_schedule, run_schedule
from .control.schedule import Schedule, load_schedule
from .emulator.faults import LinkFaults
from .emulator.quirks import Quirks
from .emulator.server import Emulator
from .errors import ApparatusError, StoppedError, TripError
from .events import Event, Reading, Sample, State
from .exporting import export_run, save_run
from .faults.kinds import Clog, Leak, PumpLoss, SensorBias, SensorDrift, SensorFreeze, SensorGain
from .faults.signal_fault import Moment, SignalFault
from .faults.signal_kinds import PumpStuck, SensorNoise, SensorReplay
from .importing.importer import import_log
from .loop.controller import Controller, PIController
from .loop.rig import Rig
from .procedures.designing import audit, design_detector, identify, zero
from .procedures.recording import tour
from .procedures.valve_measuring import measure_valves
from .profiles.profile import Profile
from .profiles.storage import load_profile, save_profile
from .replaying import replay
from .runs.run import Run, load_run
from .runs.scoring import Score
from .runs.step_response import StepResponse
from .stations.station import Station

__all__ = [
    "Alarm",
    "ApparatusError",
    "Campaign",
    "Clog",
    "Controller",
    "Emulator",
    "Event",
    "Heard",
    "Leak",
    "LinearModel",
    "LinkFaults",
    "Moment",
    "PIController",
    "Priority",
    "Profile",
    "PumpLoss",
    "PumpStuck",
    "Quirks",
    "Reading",
    "Rig",
    "Run",
    "Sample",
    "Schedule",
    "Score",
    "SensorBias",
    "SensorDrift",
    "SensorFreeze",
    "SensorGain",
    "SensorNoise",
    "SensorReplay",
    "SignalFault",
    "State",
    "Station",
    "StepResponse",
    "StoppedError",
    "TripError",
    "audit",
    "design_detector",
    "export_run",
    "identify",
    "import_log",
    "linear_model",
    "load_profile",
    "load_run",
    "load_schedule",
    "measure_valves",
    "preview_schedule",
    "replay",
    "rescore",
    "run_schedule",
    "save_profile",
    "save_run",
    "tour",
    "zero",
]
