"""Gain, phase, efficiency and distortion per mode, from shots of known states."""
