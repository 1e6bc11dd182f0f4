"""How `labgme run --trial` reports."""

from rich.text import Text

from labgme._types import Json
from labgme.cli.narration import telling
from labgme.cli.output import console, plain_table, print_json
from labgme.errors import RunFault
from labgme.runner.settings import RunSettings
from labgme.runner.trial import trial


def show_trial(settings: RunSettings, *, as_json: bool) -> int:
    """Take a trial and print it. Returns 0 if it shows no problem and 3 otherwise, or raises its fault."""
    with telling("taking the trial's blocks"):
        report = trial(settings)
    if as_json:
        print_json(report)
    else:
        _print(report)
    if report["fault"]:
        raise RunFault(report["fault"])
    return 3 if report["problems"] else 0


def _print(report: Json) -> None:
    screen = console()
    if report["shots"]:
        screen.print(
            f"{report['shots']:,} shots in {report['blocks']} blocks, {report['shots_per_second']:,.0f} a second"
        )
    if report["duty_cycle"]:
        screen.print(f"duty cycle: {report['duty_cycle']:.0%} of about {report['trigger_rate']:,.0f} triggers a second")
    for name, value in report["device"].items():
        screen.print(f"{name.replace('_', ' ')}: {('no', 'yes')[value] if isinstance(value, bool) else value}")
    if report["modes"]:
        table = plain_table("mode", *(name.replace("_", " ") for name in report["modes"][0]))
        for mode, figures in enumerate(report["modes"]):
            table.add_row(str(mode), *(f"{one['value']:.3f}±{one['stderr']:.3f}" for one in figures.values()))
        screen.print(table)
    for label, lines in (("warning", report["warnings"]), ("problem", report["problems"])):
        for line in lines:
            screen.print(Text(f"{label}: {line}", "yellow"))
    found = "" if report["problems"] or report["fault"] else "The trial shows no problem. "
    screen.print(f"{found}Nothing was certified or recorded, and no VISA instrument was switched off.")
