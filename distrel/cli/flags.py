"""The commands' arguments and options. Values stay text, and are read as the study file's are."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]
_PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path


def argument(name: str, metavar: str, required: bool = True) -> Decorator:
    return click.argument(name, metavar=metavar, type=_PATH, required=required)


def option(flag: str, metavar: str, text: str) -> Decorator:
    """One without a `metavar` is a switch."""
    kind = _PATH if flag == "--out" else None
    return click.option(flag, metavar=metavar or None, is_flag=None if metavar else True, type=kind, help=text)


_OPTIONS = {
    "--out": ("DIR", "Where results go. Default: a folder under runs/."),
    "--method": ("M", "auto (default), intervals, groups, zones, states, modular, sample or chronological."),
    "--rtol": ("R", "Stop when each half-width is at most R times its value; 0 for exact. Default: 0.01."),
    "--time-limit": ("SECONDS", "Stop then, with valid bounds; 0 for never. Default: 600."),
    "--workers": ("N", "Workers of a local Ray, or all; 0 for this process alone. Default: Ray once it pays."),
    "--address": ("RAY_ADDRESS", "Join this Ray cluster: HOST:PORT or auto."),
    "--seed": ("S", "For sampling. One seed gives one result. Default: 0."),
    "--guaranteed": ("", "Never sample: apply the tolerance to the guaranteed bounds."),
    "--critical": ("", "Also find who is short, when and why."),
    "--operation": ("", "With --critical's tables, give the flows, stores and surplus by hour."),
    "--no-log": ("", "Do not log the intervals."),
    "--log-limit-mb": ("MB", "Cap on the interval log. Default: 256."),
    "--order": ("O", "For states: combined (default), probable or unmet."),
    "--rule": ("RULE", "For the states' table: jarvis-shier (default) or gaebler-chen."),
    "--top": ("K", "For states: how many to list. Default: 20."),
    "--overwrite": ("", "Replace a run that is in the folder."),
    "--resume": ("", "If the folder holds a run of this study, go on with it."),
    "--json": ("", "Print the result as one JSON object."),
}
OF_RUN = tuple(_OPTIONS)
OF_RESUME = ("--rtol", "--time-limit", "--workers", "--address", "--json")
_OF_RUN_ALONE = ("--log-limit-mb", "--order", "--rule", "--top", "--overwrite", "--resume")
OF_SWEEP = tuple(flag for flag in OF_RUN if flag not in _OF_RUN_ALONE)


def options(flags: tuple[str, ...]) -> Decorator:
    def decorate(command: Any) -> Any:
        for flag in reversed(flags):
            command = option(flag, *_OPTIONS[flag])(command)
        return command

    return decorate
