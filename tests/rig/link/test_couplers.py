"""Bus couplers that are particular about their watchdog's registers."""

import pytest
from helpers import changed, expire, registers

from rig import ApparatusError, Emulator, Rig
from rig.doctor.doctor import diagnose
from rig.emulator.quirks import Quirks

RELAY = {"table": "coil", "address": 0}
COUPLER = changed(
    "bk9000",
    link={"timeout_s": 2},
    watchdog={"timeout_s": 10, "pumps_cut_by": "relay"},
    sequence={"start": [RELAY | {"value": 1}], "stop": [RELAY | {"value": 0}]},
)
KEPT = changed(COUPLER, watchdog={"timeout_s": 9})


def start(device, profile):
    with Rig(device.url, profile) as rig:
        rig.start()
        return registers(device, "holding", 0x1120)[0]


def time_findings(device, **options):
    return [each for each in diagnose(device.url, COUPLER, **options).findings if each.topic == "watchdog time"]


@pytest.mark.parametrize("has_expired", [False, True])
def test_a_beckhoff_takes_the_time_before_its_watchdog_starts(has_expired):
    with Emulator(COUPLER, link_faults=Quirks(kept_time_s=9)) as device:
        if has_expired:
            start(device, KEPT)
            expire(device)
        assert [each.status for each in time_findings(device)] == ["warning"]
        assert start(device, COUPLER) == start(device, COUPLER) == 10_000
        assert not time_findings(device)


def test_one_that_will_not_take_it_is_explained():
    with Emulator(COUPLER, link_faults=Quirks(kept_time_s=9)) as device:
        start(device, KEPT)
        device._device._watchdog._timeout_s = 0  # so that it runs on, however slow this machine is
        (finding,) = time_findings(device, try_writes=True)
        assert finding.status == "problem"
        with pytest.raises(ApparatusError, match=r"off and on.*watchdog\.timeout_s = 9"):
            start(device, COUPLER)
        assert not any(device.outputs.values())


def test_a_wago_may_refuse_to_clear_nothing():
    with Emulator(COUPLER, link_faults=Quirks(strict_clear=True, lockout=True)) as device:
        assert start(device, COUPLER)
        expire(device)
        assert start(device, COUPLER)


def test_a_refused_clearing_that_was_needed_still_fails(monkeypatch):
    with Emulator(COUPLER, link_faults=Quirks(lockout=True)) as device:
        start(device, COUPLER)
        expire(device)
        monkeypatch.setattr(device._device, "refuses", lambda span: span.address == 0x1121)
        with pytest.raises(ApparatusError, match="expired"):
            start(device, COUPLER)
