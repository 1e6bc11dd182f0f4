"""What a run takes from a calibration: settings, and the measurements that its error budget charges."""

import numpy as np

from labgme._types import Json
from labgme.calibration.couplings import lost_to_sag, mixing_pairs, shows, shows_either_sign
from labgme.calibration.file import Calibration
from labgme.design.control import Control
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.theory.target import Target

_CALIBRATED = ("gain", "gain_uncertainty", "phases")


def analysis_settings(stated: Json, calibration: Calibration | None, target: Target) -> AnalysisSettings:
    """The stated settings, with the gain, its interval and the phases of a calibration if there is one."""
    if calibration is not None:
        if clash := [name for name in _CALIBRATED if name in stated]:
            raise InputError(f"both {clash[0]} and a calibration are given: keep one")
        if len(calibration.gain) != target.modes:
            raise InputError(f"the calibration has {len(calibration.gain)} modes, not {target.modes}: calibrate again")
        stated = stated | {name: getattr(calibration, name) for name in _CALIBRATED}
    return AnalysisSettings.parse(stated, section="analysis")


def control_of(calibration: Calibration | None) -> Control | None:
    """None without a calibration, or for a file from before these measurements."""
    if calibration is None or calibration.photon_pairs is None:
        return None
    names = "cross_phase", "cross_gain", "crosstalk", "photon_pairs", "compression"
    phase, gain, crosstalk, pairs, compression = (
        np.array([getattr(calibration, name), getattr(calibration, f"{name}_stderr")]) for name in names
    )
    sizes = crosstalk[0] * np.exp(1j * np.array(calibration.crosstalk_angle))
    mixing = [(i, j, sizes[i, j].real, sizes[i, j].imag, crosstalk[1, i, j]) for i, j in mixing_pairs(*crosstalk)]
    nonlinear = shows(-pairs[0], pairs[1]) or shows(*compression) or shows_either_sign(*gain)
    by_sag = lost_to_sag(gain)
    pairs[0] = np.where(by_sag > 0, np.minimum(pairs[0], -by_sag), pairs[0])
    return Control(1 / np.array(calibration.efficiency), phase, gain, pairs, nonlinear, np.reshape(mixing, (-1, 5)))
