"""Single shots from the quantum analysers of Zurich Instruments: SHFQA, SHFQC and UHFQA."""
