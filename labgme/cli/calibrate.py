"""`labgme calibrate`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from labgme.cli.narration import telling
from labgme.cli.options import AsJson
from labgme.cli.output import console, plain_table, print_json
from labgme.errors import InputError

if TYPE_CHECKING:
    from labgme.calibration.file import Calibration

_FILES = "Give the files as for labgme certify."


def calibrate(
    photon: Annotated[list[str], Option(help=f"Shots with one photon in every mode. {_FILES}")],
    superposition: Annotated[list[str], Option(help="Shots with |0> + |1> in every mode.")],
    reference: Annotated[list[str], Option(help="Shots with vacuum in every mode.")],
    preparation_error: Annotated[
        float,
        Option(help="The most by which the fidelity of the two prepared states may fall short of 1, such as 0.03."),
    ],
    output: Annotated[Path, Option(help="The file to write.")] = Path("calibration.json"),
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that file if it exists.")] = False,
    alpha: Annotated[float, Option(help="The greatest chance that a true gain lies outside its interval.")] = 1e-3,
    as_json: AsJson = False,
) -> None:
    """Measure the gain, the phases and the faults of your amplifiers."""
    from labgme.calibration import fit

    if output.is_dir() or not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise InputError(f"cannot write {output}: give --output a file in a folder that exists and is writable")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists: give another --output, or --overwrite")
    with telling("reading the shots and fitting them"):
        calibration = fit.calibrate(photon, superposition, reference, preparation_error=preparation_error, alpha=alpha)
    calibration.save(output)
    if as_json:
        print_json(calibration.to_json())
    else:
        _show(calibration, output)


def _show(calibration: Calibration, output: Path) -> None:
    import numpy as np

    from labgme.calibration.couplings import between_modes

    table = plain_table("mode", "gain", "interval", "stderr", "phase (rad)", "efficiency")
    for mode, gain in enumerate(calibration.gain):
        table.add_row(
            str(mode),
            f"{gain:.4e}",
            f"± {calibration.gain_uncertainty[mode]:.1%}",
            f"{calibration.gain_stderr[mode]:.2%}",
            f"{calibration.phases[mode]:+.3f} ± {calibration.phase_stderr[mode]:.3f}",
            f"{calibration.efficiency[mode]:.3f}",
        )
    screen = console()
    screen.print(table)
    screen.print(
        f"All gains lie in their intervals with confidence {100 * (1 - calibration.alpha):.12g}%, "
        f"if the preparation error is at most {100 * calibration.preparation_error:g}%."
    )
    found = calibration.to_json()
    table = plain_table("mode", "compression", "I/Q imbalance", "weak axis (rad)", "photon's <a†²a²>")
    for mode, axis in enumerate(found["imbalance_axis"]):
        shares = (
            f"{found[name][mode]:.2%} ± {found[f'{name}_stderr'][mode]:.2%}" for name in ("compression", "imbalance")
        )
        pairs = f"{found['photon_pairs'][mode]:+.3f} ± {found['photon_pairs_stderr'][mode]:.3f}"
        table.add_row(str(mode), *shares, f"{axis:+.2f}", pairs)
    screen.print(table)
    if len(calibration.gain) > 1:
        for name, unit in (("cross_phase", "rad"), ("cross_gain", "%")):
            size = between_modes(np.array(found[name]), np.array(found[f"{name}_stderr"]), unit)
            screen.print(f"The {name.replace('_', '-')} is {size}.")
    for warning in calibration.warnings:
        screen.print(f"Warning: {warning}.")
    screen.print(f"Wrote {output}. Give it to --calibration, or name it as `calibration` under [analysis].")
