"""The Modbus TCP server, for a PLC or SCADA."""
