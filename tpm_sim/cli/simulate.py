"""``tpm-sim simulate``."""

import typer

from tpm_sim.cli.options import ClusterOption, OutOption, SchedulerOption, SetOption, StudyArgument, WorkersOption
from tpm_sim.cli.progress import resumable, work_done


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    def simulate(
        out: OutOption,
        study: StudyArgument = None,
        overrides: SetOption = None,
        workers: WorkersOption = None,
        scheduler: SchedulerOption = None,
        cluster: ClusterOption = None,
    ) -> None:
        """Dispatch a study with and without the investment. Run it again to resume."""
        with resumable():
            from tpm_sim.cube.store import CUBE
            from tpm_sim.study.output import join
            from tpm_sim.workflows.simulate import simulate

            done = simulate(
                study,
                out,
                overrides=overrides or (),
                workers=workers,
                scheduler=scheduler,
                cluster=cluster,
                progress=True,
            )
        typer.echo(f"{work_done(done)}\nThe results are in {join(out, CUBE)}")
