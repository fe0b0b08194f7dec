"""What a run writes to is its own from its start, and a log that is removed is written again."""

import os
import sys
from contextlib import closing

import numpy as np
import pytest

from streamlls import InputError, Pipeline, offline, read_log
from streamlls.adapters import open_sink
from tests.harness import endpoint, until
from tests.pipeline.test_commands_and_resume import INFO, Steps
from tests.recordings import processed, recording
from tests.signals import states, steady

X = steady(600)
posix = pytest.mark.skipif(sys.platform == "win32", reason="removes or links an open file")


def test_a_second_command_is_refused_from_the_first_ones_start_until_its_death(stage, command):
    np.save(stage.folder / "a.npy", X)
    second = "segment", "a.npy", "--rate", 100, "--test", "analytic", "--overwrite"
    run = stage.run(f"zmq:{endpoint()}", "--test", "analytic", "--emit", "jsonl:events.jsonl")
    run.expect("waiting")
    for words in (("-o", "log.db"), ("--emit", "jsonl:events.jsonl"), ("-o", "events.jsonl")):
        assert "being written by another run" in command(*second, *words, status=2).stderr
    run.close()
    command(*second, "-o", "log.db", "--emit", "jsonl:events.jsonl")
    assert not [*stage.folder.glob("*-lock")]


@posix
def test_no_other_name_and_no_other_writer_replaces_a_running_log(tmp_path):
    processed(recording(X), tmp_path / "other.db")
    (tmp_path / "link").symlink_to(tmp_path)
    early = Pipeline(tmp_path / "a.csv", test="analytic", overwrite=True)

    def intrude():
        for attempt in (
            lambda: early.process(recording(X)),
            lambda: Pipeline(tmp_path / "link" / "a.csv", overwrite=True),
            lambda: offline.export(tmp_path / "other.db", tmp_path / "a.csv", overwrite=True),
        ):
            with pytest.raises(InputError, match="being written by another run"):
                attempt()

    with Pipeline(tmp_path / "a.csv", test="analytic") as pipeline, early:
        pipeline.run(Steps(intrude, INFO, X))
    assert read_log(tmp_path / "a.csv")[0].n_samples == len(X)


@pytest.mark.parametrize("address", ["udp:127.0.0.1:{}", "openephys:tcp://localhost:{}?line=2"])
def test_a_device_serves_one_run_and_any_of_its_sinks(address):
    address = address.format(endpoint().rpartition(":")[2])

    def intrude():
        with pytest.raises(InputError, match="another run is sending to"):
            Pipeline(sinks=[open_sink(address)], test="analytic").process(recording(X))

    with Pipeline(sinks=[open_sink(address), open_sink(address)], test="analytic") as pipeline:
        pipeline.run(Steps(intrude))
    with closing(open_sink(address)):
        pass


@posix
@pytest.mark.parametrize("fate", ["removed", "replaced", "removed with its folder"])
def test_a_log_that_is_removed_during_its_run_is_written_again_whole(tmp_path, fate):
    (folder := tmp_path / "day").mkdir()

    def remove():
        until(lambda: (folder / "a.db-wal").exists() and read_log(folder / "a.db"))
        if fate == "replaced":
            (tmp_path / "other").write_text("someone's notes")
            os.replace(tmp_path / "other", folder / "a.db")
        elif fate == "removed":
            (folder / "a.db").unlink()
        else:
            folder.rename(tmp_path / "bin")

    with Pipeline(folder / "a.db", test="analytic") as pipeline:
        told = lambda: until(lambda: pipeline.progress.events["status"])  # noqa: E731
        pipeline.run(Steps(INFO, X[:300], remove, told, X[300:]))
    (record,) = read_log(folder / ("a-restored.db" if fate == "replaced" else "a.db"))
    assert np.array_equal(record.samples, X) and "log restored" in states(record.events)
    assert fate != "replaced" or (folder / "a.db").read_text() == "someone's notes"
