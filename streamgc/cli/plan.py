"""`streamgc plan`: the samples and the memory that an effect needs."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from streamgc.cli.flags import JsonFlag


def plan(
    effect: Annotated[
        float,
        typer.Option(
            metavar="X",
            help="The strength to find. A source that explains a share s of what the target's own "
            "past leaves unexplained has strength -ln(1 - s): about s, when s is small.",
            show_default=False,
        ),
    ],
    order: Annotated[int, typer.Option(metavar="N", help="Largest lag.")] = 5,
    channels: Annotated[int, typer.Option(metavar="N", help="Channels in the network.")] = 2,
    alpha: Annotated[float, typer.Option(metavar="X", help="False-alarm level.")] = 0.05,
    power: Annotated[float, typer.Option(metavar="X", help="Chance of finding it.")] = 0.9,
    min_effect: Annotated[float, typer.Option(metavar="X", help="What 'absent' rules out.")] = 0.01,
    as_json: JsonFlag = False,
    is_complex: Annotated[
        bool, typer.Option("--complex", help="The signals are complex: I/Q samples or phasors.")
    ] = False,
) -> None:
    """Work out how many samples, and what memory, a link of a given strength needs."""
    from streamgc.sequential import planner

    needs = planner.plan(
        effect,
        order=order,
        channels=channels,
        alpha=alpha,
        power=power,
        min_effect=min_effect,
        complex=is_complex,
    )
    if as_json:
        print(json.dumps(asdict(needs)))
        return
    print(
        f"To find a link of strength {effect:g} with probability {power:g} "
        f"({channels}{' complex' * is_complex} channels, order {order}, alpha {alpha:g}):\n"
        f"  in one test of a finished recording  {needs.single_look:>10,} samples\n"
        f"  in the sequential test               {needs.sequential:>10,} samples, "
        f"with --memory {needs.memory} or more\n"
        f"For a pair with no link to become absent (--min-effect {min_effect:g}):\n"
        f"  typically                            {needs.absent:>10,} samples, "
        f"with --memory {needs.absent_memory} or more"
    )
