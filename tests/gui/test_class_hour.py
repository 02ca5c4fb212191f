"""The app in the hands of a class: locked, with blind trials, schedules and the exercise sheet's steps."""

import random
from pathlib import Path

import numpy as np
import pytest
from qtpy import QtWidgets as W

from designs.protocols import Candidate
from gui.history import SIGNALS
from gui.parts.lock_dialog import LockDialog
from gui.parts.tanks import suspects
from gui.views.operate.fault_form import FAULTS_OF
from models.base import InputError
from rig import Leak, State, Station, import_log, load_run, load_schedule
from rig.alarms.alarm import Alarm, Priority
from rig.events import Event
from rig.faults.kinds import PART_TITLES
from rig.procedures.blind_trial import BlindTrial, random_fault


def lock_dialog(user):
    user.session.refresh()
    user.window.lock_button.click()
    return next(each for each in user.window.findChildren(LockDialog) if each.isVisible())


def lock(user, pin="2468"):
    dialog = lock_dialog(user)
    user.type(dialog.pin, pin)
    user.type(dialog.again, pin)
    user.type(dialog.bounds["gain_cm2s"][1], "20")
    dialog.go.click()
    assert user.session.lock.is_on


def begin_blind(user, part, after="30"):
    view = user.go("Operate")
    user.wait(lambda: user.header.alarm.text == "No alarm.")
    view.faults.choose(FAULTS_OF[part][0])
    view.steering.setCurrentWidget(view.blind)
    view.blind.source.setCurrentText("The fault set above")
    user.type(view.blind.after, after)
    user.press("Begin")
    return view


def everything_shown(user):
    """Every word in the window, and every value that its plots can draw."""
    user.session.refresh()
    view = user.window.operate
    view.drawing.grab()
    labels = [each.text() for each in user.window.findChildren(W.QLabel) if each.isVisible()]
    cells = [cell for table in (view.alarms.table, view.scores) for row in table.content.rows for cell in row]
    scene = view.plots.scene_of(0, 1e6)
    traces = [each.label for panel in scene.panels for each in panel] + [each.name for each in scene.bands]
    return " | ".join([*labels, *cells, *view.drawing.texts, *user.header.gauges.values, *traces]).lower()


@pytest.mark.long
def test_a_class_hour(user):
    lock(user)
    user.launch()  # the lock outlasts the app
    user.fast()
    rig = user.session.rig
    profile, designs = Station("Emulator").profile, Station("Emulator").designs

    view = user.go("Operate")
    view.steering.setCurrentWidget(view.controller)
    user.type(view.controller.fields["gain_cm2s"][0], "25")
    user.press("Apply", view.controller)
    user.told("your supervisor allows")
    user.type(view.controller.fields["gain_cm2s"][0], "12")
    user.press("Apply", view.controller)
    user.wait(lambda: np.max(rig.controller.settings.gain_cm2s) == 12)
    user.session.refresh()
    assert not view.controller.keep.isEnabled() and not view.picker.isEnabled()

    view.steering.setCurrentWidget(view.schedule)
    user.press("Edit")
    editor = view.schedule.dialog
    editor.table.item(1, 1).setText("56")
    user.wait(lambda: "your supervisor allows" in editor.summary.text())
    for (line, place), text in {(1, 0): "100", (1, 1): "43,5", (2, 0): "200"}.items():
        editor.table.item(line, place).setText(text)
    user.press("Run the schedule")
    user.wait(lambda: rig.setpoint == (43.5, 15))
    user.wait(lambda: rig.stage is None)

    view = begin_blind(user, "leak3")
    user.wait(lambda: any(each.design and each.active for each in rig.alarms))
    view.blind.guess.setCurrentText("Leak in tank 3")
    user.press("That is it")
    user.press("Reveal")
    user.wait(lambda: "which is right" in view.blind.status.text() and "alarmed after" in view.blind.status.text())
    user.press("Acknowledge all")

    design = user.make_detectors()
    user.type(design.samples, "600")
    design.schemes["DR1-B-alpha"].click()
    user.press("Start recording")
    user.press("Identify")
    user.wait(lambda: design.fit.content.rows)
    user.press("Design", design)
    user.wait(lambda: design.made)
    user.session.refresh()
    assert design.plots.first.count() == 3 and not design.apply.isEnabled()

    review = user.go("Review")
    user.wait(lambda: any("blind trial" in row[-1] for row in review.runs.table.content.rows))
    review.runs.table.selectRow(["blind trial" in row[-1] for row in review.runs.table.content.rows].index(True))
    user.press("Open", review)
    user.wait(lambda: review.result)
    assert not review.runs.delete.isEnabled()
    events = " ".join(row[1] for row in review.events.content.rows)
    assert all(words in events for words in ("Fault begins: leak in tank 3", "Alarm acknowledged", "operator says"))
    user.press("Export data")
    user.pick(Path("hour.xlsx").absolute())
    user.told("Saved")
    assert import_log("hour.xlsx").fault.any()

    user.press("■ STOP")
    user.wait(lambda: user.session.state == State.STOPPED)
    assert (Station("Emulator").profile, Station("Emulator").designs) == (profile, designs)


def test_the_lock_leaves_nothing_to_change_the_apparatus_with(user):
    lock(user)
    connect = user.go("Connect")
    assert connect.connect_button.isEnabled()
    parts = connect.stations, connect.name, connect.port, connect.profiles, connect.remove, connect.override
    assert not any(each.isEnabled() for each in (*parts, connect.try_writes, connect.go_back))
    assert not user.go("Wiring").isEnabled()
    assert not any(each.button.isEnabled() for each in user.go("Set up").rows.values())
    with pytest.raises(InputError, match="locked"):
        user.window.setup._go_on_commissioning()
    view = user.go("Operate")
    user.type(view.pumps.levels[0], "57")
    user.press("Apply", view.pumps)
    user.told("your supervisor allows")
    Path("mine.py").write_text("raise SystemExit")
    user.choose(view.controller.choice.menu(), "From a file")
    user.pick(Path("mine.py").absolute())
    user.told("cannot run Python code")

    user.launch(profile="worn")
    user.told("locked")
    assert Station("Emulator").profile.name == "dts200"
    dialog = lock_dialog(user)
    user.type(dialog.pin, "1357")
    dialog.go.click()
    assert user.session.lock.is_on and "not the PIN" in dialog.problem.text()
    user.type(dialog.pin, "2468")
    dialog.go.click()
    assert not user.session.lock.is_on
    assert "2468" not in Path("state/app.ini").read_text()


@pytest.mark.parametrize("part", ["leak3", "clog20", "pump1", "sensor2"])
def test_nothing_in_the_window_gives_a_blind_trial_away_and_the_log_has_it_all(user, part):
    view = begin_blind(user, part)
    rig = user.session.rig
    user.wait(lambda: any(each.design and each.active for each in rig.alarms))
    shown = everything_shown(user)
    for telling in (
        "leak in",
        "leak 3",
        "clogged",
        "weak",
        "sensor",
        "real ",
        "reads",
        "sent",
        "% open",
        " %",
        "software",
    ):
        assert telling not in shown.replace("real time", "")
    assert not suspects(user.session) and not view.faults.isVisible()
    assert not np.nanmax(user.session.history.signals.outline(0, 1e6)[1][:, SIGNALS.index("fault")])
    assert [user.window.tabs.isTabEnabled(index) for index in range(7)].count(True) == 1

    user.press("■ STOP")  # which reveals it
    user.wait(lambda: PART_TITLES[part].split()[-1] in " ".join(user.session.revealed))
    assert user.session.history.signals.outline(0, 1e6)[1][:, SIGNALS.index("fault")].any()
    user.window.close()
    run = load_run(rig.folder)
    assert f"from {run.t[run.fault.argmax()]:g} s" in user.session.revealed[0]


def test_a_blind_trial_can_follow_a_note_and_an_earlier_fault(user):
    session = user.session
    user.wait(lambda: user.header.alarm.text == "No alarm.")
    session.rig.inject(Leak(tank=1, flow_cm3s=0.01), samples=1)
    session.rig.note("the first group")
    user.wait(lambda: session.history.marks and session.history._onsets_s and not session.rig.faults)
    begin_blind(user, "pump1", after="5")
    user.wait(lambda: session.blindfold and session.blindfold.trial.onset_s)
    assert session.history.marks and "weak" not in everything_shown(user)


def test_a_blind_trials_result_counts_from_the_onset():
    trial = BlindTrial(Leak(tank=1, flow_cm3s=8), 100.0, "leak2", 145.0)
    assert trial.result([], [])[1:] == [
        "You said leak in tank 2 after 45 s, which is wrong.",
        "No detector raised an alarm.",
    ]
    assert "before the fault began" in BlindTrial(trial.fault, 100.0, "leak1", 95.0).result([], [])[1]
    chance = random.Random(1)
    assert {random_fault(chance, 100.0).part for _ in range(200)} == set(PART_TITLES)


@pytest.mark.parametrize(
    ("starts_s", "named", "said"),
    [
        ((40, 130), "leak1", "alarmed after 30 s: tank 1 is losing water through a leak, which is right."),
        ((130,), "pump2", "alarmed after 30 s: pump 2 gives too little, which is wrong."),
        ((130,), None, "alarmed after 30 s: odd."),
        ((90,), None, "An alarm was on before the fault began, so the detectors have no time."),
    ],
)
def test_a_blind_trial_times_a_repeated_alarm_and_judges_its_diagnosis(starts_s, named, said):
    candidates = (Candidate(named),) if named else ()
    alarm = Alarm(1, "leak", starts_s[0], Priority.LOW, "odd", diagnosed=bool(named), candidates=candidates)
    events = [Event(t, "alarm", "", {"alarm": 1, "design": "leak", "start_s": t}) for t in starts_s]
    assert BlindTrial(Leak(tank=1, flow_cm3s=8), 100.0).result([alarm], events)[-1].endswith(said)


@pytest.mark.long
def test_the_first_demonstration_gives_one_alarm_and_no_word_against_it(user):
    user.wait(lambda: user.header.alarm.text == "No alarm.")
    user.press("Open leak")
    user.wait(lambda: suspects(user.session) == {"leak3": True})
    later = user.session.sample.t + 600
    user.wait(lambda: user.session.sample.t > later)
    assert len(user.session.alarms) == 1
    assert "false" not in user.header.alarm.text and not user.footer.cautions.text


def test_an_edited_schedule_keeps_what_has_no_column_and_names_a_wrong_cell(user):
    Path("s.toml").write_text(
        '[[stage]]\nseconds = 50\nsetpoint = [45, 15]\nfault = {kind = "leak", tank = 1, flow_cm3s = 3}\n'
    )
    view = user.go("Operate")
    view.steering.setCurrentWidget(view.schedule)
    user.press("Open", view.schedule)
    user.pick(Path("s.toml").absolute())
    editor = view.schedule.dialog
    user.press("Add a row")
    editor.table.item(1, 3).setText("30")
    user.wait(lambda: "stage 2: fill in both" in editor.summary.text())
    assert not editor.run.isEnabled()
    editor.table.item(1, 4).setText("10")
    user.wait(editor.run.isEnabled)
    user.press("Save…", editor)
    user.pick(Path("saved").absolute())
    first, second = load_schedule("saved.toml").stage
    assert (first, second.flows, second.seconds) == (load_schedule("s.toml").stage[0], (30, 10), 300)


def test_too_high_a_gain_is_named_with_its_largest_value(user):
    view = user.go("Operate")
    view.steering.setCurrentWidget(view.controller)
    user.type(view.controller.fields["gain_cm2s"][1], "40")
    user.press("Apply", view.controller)
    user.told('"Gain": can be at most 30.8 cm²/s')  # 154 cm² over 5 s


def test_a_removed_apparatus_leaves_the_list_and_keeps_its_files(user):
    view = user.add_apparatus("tcp://127.0.0.1:9", "old rig")
    user.press("Remove")
    user.press("Yes, remove")
    user.told("was removed")
    assert Station.names() == ["Emulator"] and user.session.station.built_in
    assert len(list(Path("data/removed").glob("* old rig/apparatus.json"))) == 1
    user.session.refresh()
    assert not view.remove.isEnabled()


@pytest.mark.long
def test_a_finished_campaign_is_extended_and_keeps_its_trials(user):
    view = user.go("Campaign")
    view.form.cards["measure"].click()
    view.asking.cards["simulated"].click()
    user.type(view.form.counts["repeats"], "2")
    user.press("Start campaign")
    user.wait(lambda: view.summary and view.summary.complete and not view.running)
    folder, before = view.folder, (view.folder / "trials.csv").read_text()
    assert "Ranking" in view.results.sections
    user.press("Extend…")
    user.type(view.form.counts["repeats"], "3")
    user.press("Extend the campaign")
    user.wait(lambda: view.summary.trials_done == 9 and not view.running)
    assert view.folder == folder and (folder / "trials.csv").read_text().startswith(before)


def test_the_plots_tell_the_time_of_day(user):
    user.wait(lambda: len(user.session.history) > 5)
    history = user.session.history
    now = history.clock_at(history.end_s)
    assert abs((now - now.now()).total_seconds()) < 60 and history.clock_at(0.0) <= now
    axis = user.window.operate.plots._panels[0].plot.getAxis("bottom")
    user.wait(lambda: user.window.operate.plots.history is history)
    assert axis.tickStrings([0.0], 1, 1) == [f"0 ({history.clock_at(0.0):%H:%M:%S})"]
