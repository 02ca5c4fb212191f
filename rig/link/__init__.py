"""The Modbus link: ports, a client that never takes a wrong reply as data, and the apparatus behind it."""
