"""The emulated apparatus: its physics, its registers and the Modbus server in front of them."""
