"""Gain, phase and efficiency per mode, from shots of known states."""
