"""Start Ray and run six Tune trials that do nothing: the least that any search could take."""

import tempfile

from distfuse.distributed.environment import LOOPBACK, quiet_home, socket_folder, token_variables, with_variables

if __name__ == "__main__":
    with (
        quiet_home() as home,
        socket_folder() as sockets,
        tempfile.TemporaryDirectory() as results,
        with_variables(LOOPBACK | token_variables() | {"HOME": home, "RAY_TMPDIR": sockets}),
    ):
        import ray
        from ray import tune

        ray.init("local", num_cpus=2, include_dashboard=False)
        tune.Tuner(
            lambda _: {"score": 0},
            tune_config=tune.TuneConfig(num_samples=6, reuse_actors=True),
            run_config=tune.RunConfig(storage_path=results, verbose=0),
        ).fit()
        ray.shutdown()
