"""The fields that say where an apparatus is connected."""

from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.widgets import button, check, choice, column, form, holder, row
from models.base import InputError
from rig.link.ports import parse_port, serial_ports

_PARITIES = {"none": "N", "even": "E", "odd": "O"}
_FRAMINGS = {"Modbus TCP": "tcp", "RTU over TCP": "rtu+tcp"}


def serial_url(device: str, baud: str, parity: str, stop_bits: str) -> str:
    """Return a serial port's URL. `device` may be a whole address, as `tankrig emulate` prints it."""
    line = f"baud={baud}&parity={_PARITIES.get(parity, parity)}&stopbits={stop_bits}"
    return str(parse_port(device if "://" in device else f"rtu://{device}?{line}"))


def network_url(host: str, number: int, framing: str) -> str:
    """Return a network port's URL. `host` may be a whole address, or have its port number after a colon."""
    if "://" in host:
        return str(parse_port(host))
    name, _, port = host.partition(":") if host.count(":") == 1 else (host, "", "")
    name = f"[{name}]" if ":" in name and not name.startswith("[") else name
    return str(parse_port(f"{_FRAMINGS.get(framing, framing)}://{name}:{port or number}"))


class PortFields(W.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.serial = check("Serial port", True, exclusive=True)
        self.network = check("Network", exclusive=True)
        self.device = choice([], editable=True)
        self.baud = choice(["9600", "19200", "38400", "57600", "115200"], True)
        self.device.lineEdit().setPlaceholderText("COM3 or /dev/ttyUSB0")
        self.parity = choice(list(_PARITIES))
        self.stop_bits = choice(["1", "2"])
        self.framing = choice(list(_FRAMINGS))
        self.host = W.QLineEdit(placeholderText="the device's name or IP address")
        self.number = NumberField(502, 1, 65535)
        serial = form(("Port", row(self.device, button("Refresh", self._list_ports), grow=self.device)))
        serial.addRow(row("Baud rate", self.baud, "Parity", self.parity, "Stop bits", self.stop_bits, None))
        network = form(("Address", row(self.host, "Port", self.number, grow=self.host)), ("Framing", self.framing))
        self._pages = W.QStackedWidget()
        for page in (serial, network):
            self._pages.addWidget(holder(page))
        self.network.toggled.connect(lambda on: self._pages.setCurrentIndex(int(on)))
        self.setLayout(column(row(self.serial, self.network, None), self._pages))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self._list_ports()

    def _list_ports(self) -> None:
        typed = self.device.currentText()
        self.device.clear()
        self.device.addItems(list(serial_ports()))
        self.device.setCurrentText(typed or self.device.currentText())

    def display(self, url: str | None) -> None:
        port = parse_port(url or "emulator://")
        (self.network if port.host else self.serial).setChecked(True)
        self.device.setCurrentText(port.device or self.device.itemText(0))
        self.baud.setCurrentText(str(port.baud))
        self.parity.setCurrentIndex(list(_PARITIES.values()).index(port.parity))
        self.stop_bits.setCurrentText(str(port.stopbits))
        self.host.setText(port.host)
        self.number.set_value(port.number or 502)
        self.framing.setCurrentIndex(int(port.scheme == "rtu+tcp"))

    def url(self) -> str:
        if self.serial.isChecked():
            if not (device := self.device.currentText().strip()):
                raise InputError("give the serial port's name")
            url = serial_url(device, self.baud.currentText(), self.parity.currentText(), self.stop_bits.currentText())
        elif host := self.host.text().strip():
            url = network_url(host, self.number.value(), self.framing.currentText())
        else:
            raise InputError("give the device's address")
        if url.startswith("emulator"):
            raise InputError("the built-in emulator is an apparatus of its own; choose it from the list")
        return url
