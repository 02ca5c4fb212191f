"""The apparatus and its emulator, runs, designs from runs, and campaigns."""

from rig.alarms.alarm import Alarm, Priority
from rig.alarms.hearing import Heard
from rig.campaigns.campaign import Campaign
from rig.campaigns.rescoring import rescore
from rig.control.linear_model import LinearModel, linear_model
from rig.control.running import preview_schedule, run_schedule
from rig.control.schedule import Schedule, load_schedule
from rig.emulator.quirks import Quirks
from rig.emulator.server import Emulator
from rig.emulator.wire import LinkFaults
from rig.errors import ApparatusError, StoppedError, TripError
from rig.events import Event, Reading, Sample, State
from rig.exporting import export_run, save_run
from rig.faults.kinds import Clog, Leak, PumpLoss, SensorBias, SensorDrift, SensorFreeze, SensorGain
from rig.faults.signal_fault import Moment, SignalFault
from rig.faults.signal_kinds import PumpStuck, SensorNoise, SensorReplay
from rig.importing.importer import import_log
from rig.loop.controller import Controller, PIController
from rig.loop.rig import Rig
from rig.procedures.designing import audit, design_detector, identify, zero
from rig.procedures.recording import tour
from rig.procedures.valve_measuring import measure_valves
from rig.profiles.profile import Profile
from rig.profiles.storage import load_profile, save_profile
from rig.replaying import replay
from rig.runs.run import Run, load_run
from rig.runs.scoring import Score
from rig.runs.step_response import StepResponse
from rig.stations.station import Station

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
