"""What Campaign and Review show, step by step, against tests/approved."""

import shutil
from pathlib import Path

from figures import figure_lines
from qtpy.QtCore import Qt

from gui.parts.picture import figure_of
from gui.views.campaign.asking import Means
from gui.views.campaign.plan_form import Question
from gui.views.review.import_fields import TWO_POINTS
from gui.views.review.importing import ImportDialog
from rig import Campaign, Leak, PumpLoss, Rig, SensorBias
from rig.campaigns.plan import load_plan

EXAMPLES = Path(__file__).parents[2] / "scripts" / "examples"
GRID = {
    "name": "two leaks",
    "repeats": 2,
    "healthy_samples": 30,
    "faulty_samples": 30,
    "limits": {"min_fdr": 0.5, "max_delay_s": 60},
    "fault": [{"kind": "leak", "tank": 3, "flow_cm3s": [0.3, 6]}],
}


def pick_card(onlooker, card):
    card.click()
    onlooker.look(card.accessibleName())


def open_plan(onlooker, plan):
    load_plan(plan).save("plan.toml", overwrite=True)
    onlooker.press("Open a plan")
    onlooker.pick(Path("plan.toml").absolute())
    onlooker.look(None)


def each_tab(onlooker, tabs):
    for index in range(tabs.count()):
        if index != tabs.currentIndex():
            tabs.setCurrentIndex(index)
            onlooker.look(tabs.tabText(index))


def test_building_a_plan(onlooker):
    view = onlooker.visit("Campaign")
    form = view.form
    onlooker.select(form.faults.rows[0].kind, "clog")
    pick_card(onlooker, form.cards[Question.MEASURE])
    pick_card(onlooker, view.asking.cards[Means.VALVE])
    row = form.faults.rows[0]
    row.where.setText("1, 2")
    row.sizes.setText("2000")
    onlooker.look("Too large a leak")
    row.sizes.setText("2")
    row.shape.setCurrentIndex(1)
    onlooker.click("with…")
    row.companions.rows[0].after.setText("5")
    onlooker.press("Add a fault")
    onlooker.press("Add a set-point move")
    form.moves.rows[0].after.setText("30")
    form.limits["max_far"].setText("2")
    onlooker.click("Zero first")
    onlooker.give("Save the plan", "plan.toml")
    onlooker.notes.append(Path("plan.toml").read_text("utf-8"))
    onlooker.click("✕", form.moves)
    onlooker.approve()


def test_an_opened_plan_with_more_than_the_form_shows(onlooker, recorded):
    view = onlooker.visit("Campaign")
    faults = [
        {"kind": "leak", "tank": 3, "opening": 0.1, "by": ["valve", "software"], "shape": ["step", "intermittent"]},
        {"kind": "none"},
    ]
    moves = [{"after_samples": 9, "setpoint": [44, 15]}]
    load_plan(GRID | {"fault": faults, "moves": moves, "noise": "laplace", "most_hours": 9}).save("plan.toml")
    onlooker.give("Open a plan", "plan.toml")
    pick_card(onlooker, view.form.cards[Question.COMPARE])
    Path("empty.py").write_text("")
    for file in ("empty.py", EXAMPLES / "controllers.py"):
        onlooker.choose(view.form.controllers.menu(), "From a file")
        onlooker.give(None, file)
    onlooker.open_menu(view.form.controllers.menu(), "The built-in PI")
    pick_card(onlooker, view.form.cards[Question.MEASURE])
    open_plan(onlooker, GRID)
    pick_card(onlooker, view.asking.cards[Means.RECORDED])
    shutil.copytree(recorded / "steady", onlooker.session.folder / "runs" / "listed")
    onlooker.open_menu(view.asking.runs.menu(), "From a folder")
    onlooker.give(None, shutil.copytree(recorded / "steady", "steady"))
    onlooker.approve()


def test_the_results_of_a_grid(onlooker):
    view = onlooker.visit("Campaign")
    open_plan(onlooker, GRID)
    view.asking.cards[Means.SIMULATED].click()
    onlooker.press("Start campaign")
    onlooker.look("It has run", whole=True)
    results = view.results
    results.tabs.currentWidget().tables[0].selectRow(1)
    onlooker.click("Show its trials")
    onlooker.click("◂ Back")
    each_tab(onlooker, results.tabs)
    onlooker.click("Open report")
    onlooker.click("Earlier campaigns")
    onlooker.give("From a folder", shutil.copytree(view.folder, "copy"))
    onlooker.press("Extend…")
    onlooker.look(None)
    onlooker.notes += [view.start.text(), view.asking.why_not.text(), str(view.form.picker.isEnabled())]
    onlooker.approve()


def test_the_results_of_a_search(onlooker):
    view = onlooker.visit("Campaign")
    view.asking.cards[Means.SIMULATED].click()
    onlooker.type(view.form.counts["most_trials"], "12")
    onlooker.click("Start campaign")
    onlooker.approve()


def test_a_campaign_on_the_rig_is_paused_and_aborted(onlooker, monkeypatch):
    onlooker.visit("Campaign")
    open_plan(onlooker, GRID | {"designs": ["GLRT"], "repeats": 1})
    resume = Campaign.resume
    monkeypatch.setattr(Campaign, "resume", Campaign.pause)  # so that it waits before its first trial
    onlooker.click("Start campaign")
    onlooker.click("Abort")
    onlooker.click("Yes, cancel")
    onlooker.press("Resume")
    onlooker.look(None)
    onlooker.click("Pause")
    monkeypatch.setattr(Campaign, "resume", resume)
    onlooker.press("Resume")
    onlooker.idle()
    onlooker.look("Press Resume")
    onlooker.click("Show its trials")
    onlooker.press("Open its run")
    onlooker.settle()
    onlooker.notes.append(onlooker.window.review.title.text())
    assert onlooker.window.review.isVisible()
    onlooker.approve()


def record(folder, seed, faults):
    with Rig(f"emulator://?seed={seed}", speed="max", out=folder, detectors=["leak"]) as rig:
        for fault in faults:
            rig.inject(fault, after=30, samples=30)
        rig.run(20)
        rig.note("a note")
        rig.run(60)


def test_reviewing_two_runs(onlooker, qtbot):
    runs = onlooker.session.folder / "runs"
    record(runs / "first", 1, [Leak(tank=3, flow_cm3s=8, by="software")])
    record(runs / "second", 2, [SensorBias(tank=1, bias_cm=3), PumpLoss(pump=2, loss=0.2)])
    view = onlooker.visit("Review")
    onlooker.enter(view.runs.search, "first")
    onlooker.click("Open", view)
    view.events.setCurrentCell(3, 0)
    onlooker.click("Zoom in")
    view.events.setCurrentCell(1, 0)
    onlooker.look("An earlier event")
    onlooker.press("Zoom out")
    onlooker.press("◂ All runs")
    onlooker.type(view.runs.search, "second")
    onlooker.press("Lay over")
    onlooker.settle()
    onlooker.type(view.cursor_s, "200")
    onlooker.enter(view.shift_s, "20")
    onlooker.notes += figure_lines(figure_of(view.plots.scene_of(0, 400), view.plots.heights))
    onlooker.approve()


def test_keeping_and_sharing_runs(onlooker, qtbot):
    record(onlooker.session.folder / "runs" / "first", 1, [Leak(tank=3, flow_cm3s=8)])
    view = onlooker.visit("Review")
    onlooker.cover(view.plots)
    onlooker.type(view.runs.search, "first")
    onlooker.press("Open", view)
    onlooker.look(None)
    onlooker.open_menu(view.picker.menu(), "GLRT")
    for button, name in (("Export data", "run.csv"), ("Report…", "run.html"), ("Save picture", "run.gif")):
        onlooker.give(button, name)
    assert Path("run.csv").exists() and Path("run.html").exists()
    onlooker.press("◂ All runs")
    onlooker.look(None)
    onlooker.enter(view.runs.name, "first of all")
    qtbot.keyClick(view.runs.name, Qt.Key.Key_Return)
    onlooker.look("Enter")
    onlooker.notes.append(view.title.text())
    onlooker.click("Delete…")
    onlooker.click("Yes, delete")
    onlooker.approve()


def test_importing_a_log(onlooker):
    rows = [f"{5 * n},{7.5 + n % 3 / 100},15,30,38,37,{'open' if n > 30 else 'ok'}" for n in range(40)]
    Path("logs").mkdir()
    Path("logs/log.csv").write_text("\n".join(["time,left,h2,h3,u1,u2,state", *rows]))
    onlooker.visit("Review")
    onlooker.give("Import a log", "logs/log.csv")
    dialog = onlooker.window.findChild(ImportDialog)
    dialog.columns["h1"].setText("left")
    onlooker.select(dialog.fields["h1"].unit, TWO_POINTS)
    dialog.pages.setCurrentIndex(2)
    onlooker.look("Time and file")
    dialog.tank.setCurrentIndex(3)
    dialog.onset.setText("100")
    dialog.preview.cut.setRegion((20, 150))
    onlooker.look("A leak, and a cut")
    onlooker.give("Save mapping", "mapping.toml")
    onlooker.notes.append(Path("mapping.toml").read_text("utf-8"))
    Path("other.toml").write_text('time_scale = 2\nmissing = ["x"]\n[units]\nu = "furlongs"\n[scales]\nh = "profile"\n')
    Path("broken.toml").write_text("[")
    for name in ("broken.toml", "other.toml"):
        onlooker.give("Load mapping", name)
    dialog.pages.setCurrentIndex(0)
    onlooker.give("Use a folder", "logs")
    onlooker.approve()
