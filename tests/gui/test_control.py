from pathlib import Path

import pytest

from rig import Station, load_run

CODE = """
class Mine:
    def start(self, levels, setpoint, flows, period_s):
        self.bias = flows

    def step(self, levels, setpoint):
        error = setpoint - levels[..., :2]
        self.signals = {"error_cm": error[..., 0]}
        self.handle = (each for each in ())  # as a solver's, it cannot be copied
        return self.bias + 8 * error
"""


def test_tuning_stays_out_of_the_profile_until_it_is_kept(user):
    view = user.window.operate
    rig = user.session.rig
    view.steering.setCurrentWidget(view.controller)
    user.wait(lambda: view.controller.fields["gain_cm2s"][1].text() == "5")
    user.type(view.controller.fields["gain_cm2s"][1], "4\r")
    user.wait(lambda: view.controller.name.text() == "PI, tuned for now")
    assert rig.controller.settings.gain_cm2s == (5, 4)
    assert Station("Emulator").profile.controller.gain_cm2s == 5
    user.press("Keep")
    user.wait(lambda: len(user.session.station.history) == 2)
    assert Station("Emulator").profile.controller.gain_cm2s == (5, 4)


@pytest.mark.long
def test_a_schedule_is_previewed_and_run_under_an_own_controller(user, caplog):
    Path("mine.py").write_text(CODE)
    Path("flood.toml").write_text("[[stage]]\nseconds = 900\nflows = [100, 100]\n")
    Path("steps.csv").write_text("t,sp1,sp2\n0,45,15\n50,42,15\n400,,\n")
    view = user.window.operate
    rig = user.session.rig
    view.steering.setCurrentWidget(view.controller)
    user.choose(view.controller.choice.menu(), "From a file")
    user.pick(Path("mine.py").absolute())
    user.wait(lambda: [name for _, name, _ in view.plots._panels[2]._ends] == ["error_cm"])
    assert view.plots._panels[2].plot.isVisible()

    view.steering.setCurrentWidget(view.schedule)
    user.press("Open", view.schedule)
    user.pick(Path("flood.toml").absolute())
    user.wait(lambda: "would trip" in view.schedule.dialog.summary.text())
    assert not view.schedule.run.isEnabled()
    user.press("Open", view.schedule)
    user.pick(Path("steps.csv").absolute())
    user.wait(lambda: "80 samples" in view.schedule.dialog.summary.text())
    assert rig.setpoint == (45, 15) and "cannot be copied" not in caplog.text
    user.press("Run the schedule")
    user.wait(lambda: rig.setpoint == (42, 15) and rig.stage is None)
    rig.stop()
    assert [step.to_cm for step in load_run(rig.folder).steps()] == [42]
    assert (rig.folder / "schedule.toml").exists()
