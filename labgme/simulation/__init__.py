"""Simulated states and their heterodyne shots. Start at `labgme.simulation.states.state_for`."""
