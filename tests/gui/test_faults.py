"""Leaks in cm³/s, in software and by measured valves, in the app."""

from rig import Leak, SignalFault


class Wobble(SignalFault):
    depth_cm: float


def test_the_fault_form_makes_a_leak_by_flow_by_opening_and_in_software(user):
    form = user.window.operate.faults
    rig = user.session.rig
    user.type(form.sizes["flow_cm3s"], "90")
    user.press("Open leak")
    user.wait(lambda: 'ask for less, or tick "In software"' in user.footer.message.text)
    user.type(form.sizes["flow_cm3s"], "2")
    user.press("In software")
    user.press("Open leak")
    user.wait(lambda: rig.faults == (Leak(tank=3, flow_cm3s=2, by="software"),))
    user.press("In software")
    user.press("Size as valve opening")
    user.type(form.sizes["opening"], "10")
    user.wait(lambda: form.hint.text().startswith("about 7."))
    user.press("Open leak")
    user.wait(lambda: rig.faults == (Leak(tank=3, opening=0.1),))


def test_set_up_measures_a_valve(user):
    view = user.go("Set up")
    user.type(view.valves, "leak3")
    user.press("Measure the valves")
    user.follow_through()
    assert list(user.session.station.profile.valves) == ["leak3"]
    user.wait(lambda: view.rows["valves"].state.text() == "Optional. Not measured: leak1, leak2")
