"""`labgme demo`."""

from typing import Annotated

from typer import Option

from labgme.cli import options
from labgme.cli.first_use import compiling_the_simulator
from labgme.cli.narration import telling
from labgme.cli.output import console

_DEMO_GAIN = 2.5e-9  # far from 1, like the gain of raw volts, so that the demo shows the conversion to photons


def demo(
    graph: options.Graph = "path:4",
    efficiency: Annotated[float, Option(help="The simulated detection efficiency.")] = 0.25,
    seed: Annotated[int | None, Option(help="The same seed gives the same run.")] = None,
    alpha: options.Alpha = 1e-3,
    target_k: options.TargetK = 2,
    goal: options.Goal = None,
    witness: options.Witness = "best",
    noise: options.Noise = "joint",
    second_photons: options.SecondPhotons = None,
    max_weight: options.MaxWeight = None,
    partition: options.FixedPartition = None,
    db: options.Database = None,
    web: options.Web = False,
    as_json: options.AsJson = False,
) -> int:
    """Watch a simulated run. It needs no set-up."""
    analysis = options.analysis_of(locals()) | {"gain": _DEMO_GAIN, "gain_uncertainty": 0.01}
    # Someone who watches gets the pace of a real source, at which the default run takes a few seconds.
    paced = {"rate": 4e5 if witness == "best" else 1e6} if web or console(stderr=as_json).is_terminal else {}
    chain = {"efficiency": efficiency, "gain": _DEMO_GAIN, "offset": 2e-4, "correlation": 0.0, "block": 2**15}
    with compiling_the_simulator():
        from labgme.analysis.analysis import Analysis
        from labgme.analysis.rehearsal import rehearsed
        from labgme.cli.conduct import conduct
        from labgme.design.settings import AnalysisSettings
        from labgme.drivers.simulator import SimulatorSettings
        from labgme.runner.roles import run_here
        from labgme.runner.settings import RecordSettings, RunSettings
        from labgme.streaming.acquisition import Budget
        from labgme.theory.frames import target_from

        settings = RunSettings(
            target_from(graph),
            AnalysisSettings.parse(analysis),
            SimulatorSettings.parse(chain | paced | {"seed": seed}),
            budget=Budget(seconds=300),
            record=RecordSettings(db=db, sample="simulated demo"),
        )
        with telling("preparing the analysis"):
            rehearsed(Analysis.start(settings.design()))
    # No fridge waits here, and in lockstep a seed repeats a run exactly.
    return conduct(settings, lambda views: run_here(settings, views, lockstep=True), web=web, as_json=as_json)
