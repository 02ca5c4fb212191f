from designs import load_design
from gui.alarms import Alarm
from rig import Sample
from rig.events import Verdict

DETECTORS = [load_design("leak"), load_design("DR1-U")]
LEAKING, VAGUE = {"leak": Verdict(9.0, 3, 2.5)}, {"DR1-U": Verdict(2.0)}


def watch(alarm, verdicts, count=1, scored=True):
    for t in range(count):
        sample = Sample(t, (10, 5, 7), (0, 0), (0, 0, 0), (45, 15), (0, 0, 0), True, False, scored, verdicts)
        alarm.watch(sample, DETECTORS)


def test_a_stop_neither_begins_nor_ends_an_alarm():
    alarm = Alarm()
    watch(alarm, LEAKING, scored=False)
    assert not alarm.present
    watch(alarm, LEAKING)
    watch(alarm, LEAKING, 30, scored=False)
    assert alarm.present
    watch(alarm, {}, 30)
    assert "now over: tank 3 was losing" in alarm.text


def test_an_acknowledged_doubtful_alarm_does_not_hide_a_leak():
    alarm = Alarm()
    watch(alarm, VAGUE)
    assert "may be false" in alarm.text
    alarm.acknowledge()
    watch(alarm, VAGUE | LEAKING)
    assert alarm.unseen
