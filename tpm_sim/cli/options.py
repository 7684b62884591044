"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[STUDY]", help="A study file. Default: the bundled quick study.", show_default=False),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one key, such as seed=2 or cases.factual.links.HVDC.forward_mw=1400. May be repeated.",
    ),
]
# Text and not a Path, which would turn s3://bucket into s3:/bucket.
OutOption = Annotated[str, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, help="Run on N worker processes on this machine.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]
ClusterOption = Annotated[
    Path | None, typer.Option("--cluster", metavar="FILE", help="Start the cluster that this file describes.")
]
ReuseOption = Annotated[
    list[str] | None,
    typer.Option("--reuse", metavar="DIR", help="Take results from this earlier run or sweep. May be repeated."),
]
