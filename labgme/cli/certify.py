"""`labgme certify`: a run on recorded shots."""

from pathlib import Path
from typing import Annotated

from typer import Option

from labgme.cli import options
from labgme.cli.narration import telling

_FILES = (
    "a NumPy, HDF5, netCDF, MATLAB, LabOne Q or CSV file. To pick a part of it, write 'FILE:NAME' or "
    "'FILE:NAME[0::2]'. For many files, repeat the option or write 'run*.npy'."
)


def certify(
    signal: Annotated[list[str], Option(help=f"The signal shots: {_FILES}", show_default=False)],
    reference: Annotated[list[str], Option(help="The shots of the vacuum, given in the same way.", show_default=False)],
    graph: options.Graph = None,
    stabilizers: options.Stabilizers = None,
    frame: options.Frame = None,
    simplify: options.Simplify = None,
    gain: Annotated[
        str | None, Option(help="The raw power |I + iQ|² of one photon: one number, or one per mode. The default is 1.")
    ] = None,
    gain_uncertainty: options.GainUncertainty = None,
    phases: Annotated[
        str | None, Option(help="The phase of the raw values, in radians: one number, or one per mode.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(help="A file from labgme calibrate, in place of --gain, --gain-uncertainty and --phases.")
    ] = None,
    no_stop: Annotated[bool, Option("--no-stop", help="Read all shots, even after the goal is certified.")] = False,
    scheduler: Annotated[str | None, Option(help="Let the Dask cluster at this address sum the shots.")] = None,
    alpha: options.Alpha = 1e-3,
    target_k: options.TargetK = 2,
    goal: options.Goal = None,
    witness: options.Witness = "best",
    noise: options.Noise = "joint",
    second_photons: options.SecondPhotons = None,
    max_weight: options.MaxWeight = None,
    partition: options.FixedPartition = None,
    resume: options.Resume = None,
    db: options.Database = None,
    sample: options.Sample = None,
    operator: options.Operator = None,
    tag: options.Tags = None,
    web: options.Web = False,
    as_json: options.AsJson = False,
) -> int:
    """Certify shots that you have saved in files.

    Example: labgme certify --graph path:4 --signal a.npy --reference b.npy
    """
    stated = options.analysis_of(locals())
    from labgme.calibration.file import Calibration
    from labgme.calibration.use import analysis_settings
    from labgme.cli.conduct import conduct, record_options
    from labgme.drivers.files import FileSettings
    from labgme.runner.roles import run_here
    from labgme.runner.settings import RecordSettings, RunSettings, given
    from labgme.theory.frames import target_from

    target = target_from(graph, stabilizers=stabilizers, frame=frame, simplify=simplify)
    stated |= given({"gain": options.numbers_of(gain, "--gain"), "phases": options.numbers_of(phases, "--phases")})
    calibrated = None if calibration is None else Calibration.load(calibration)
    # Dask's workers have another working folder.
    files = FileSettings.parse({"signal": signal, "reference": reference}, folder=Path.cwd() if scheduler else Path())
    record = RecordSettings.parse(record_options(db, sample, operator, tag))
    settings = RunSettings(target, analysis_settings(stated, calibrated, target), files, calibrated, record=record)
    with telling("looking through the files"):
        total = files.build(target).check()["signal_shots"]
    return conduct(
        settings,
        lambda views: run_here(settings, views, resume=resume, stop=not no_stop, scheduler=scheduler),
        web=web,
        as_json=as_json,
        total=total,
    )
