import io
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls.adapters._live.message import MalformedError
from streamlls.adapters._zeromq.decode import decode

NAN = float("nan")


def header(**fields):
    return json.dumps({"dtype": "float64", "shape": [1, 2], **fields}).encode()


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16", ">f8", "<u2", "float16"])
@pytest.mark.parametrize("topic", [[], [b"eeg"]])
def test_an_array_arrives_as_it_was(dtype, topic):
    samples = np.arange(6).reshape(3, 2).astype(dtype)
    found, message = decode([*topic, header(dtype=dtype, shape=[3, 2]), samples.tobytes()])
    assert [found] == (topic or [None])
    assert message.samples.dtype == samples.dtype and (message.samples == samples).all()


def test_a_flat_array_is_one_sample_unless_there_is_one_channel():
    assert decode([header(shape=[3]), bytes(24)])[1].samples.shape == (1, 3)
    assert decode([header(shape=[3], channels=["a"]), bytes(24)])[1].samples.shape == (3, 1)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1.5,-2,3e2", [[1.5, -2, 300]]),
        ("1.5, -2\r\n", [[1.5, -2]]),
        ("1 2  3", [[1, 2, 3]]),
        ("1\t\t3", [[1, NAN, 3]]),
        ("(320.5, NaN)", [[320.5, NAN]]),
        ("1,5;2,25", [[1.5, 2.25]]),
        ("(1,5, 2,25)", [[1.5, 2.25]]),
        ("1,5 2,25", [[1.5, 2.25]]),
        ("1,2,\n3,4,\n", [[1, 2], [3, 4]]),
        ("\ufeff7\0", [[7]]),
        ("[1, null]", [[1, NAN]]),
        ("[[1, 2], [3, 4]]", [[1, 2], [3, 4]]),
        ("[1. 2.]", [[1, 2]]),
        ('{"samples": [[1, 2], [3, 4]], "rate": 10}', [[1, 2], [3, 4]]),
        ('[{"x": 1, "y": 2}, {"y": 4, "x": 3}]', [[1, 2], [3, 4]]),
        ('{"x": 1}\n{"x": "NaN"}', [[1], [NAN]]),
    ],
)
def test_rows_as_text(text, rows):
    for frames in ([text.encode()], [b"topic", text.encode()]):
        np.testing.assert_array_equal(decode(frames)[1].samples, rows)


def test_an_object_names_its_channels_and_keeps_time_and_counter_apart():
    row = {"Timestamp": "1970-01-01T00:00:02.5000000+00:00", "Frame": 7, "Name": "mouse"}
    _, message = decode([json.dumps(row | {"Centroid": {"X": 1, "Y": 2.5}}).encode()])
    assert message.channels == ("Centroid.X", "Centroid.Y") and message.left_out == ("Name",)
    assert (message.samples.tolist(), message.index, message.times[0]) == ([[1, 2.5]], 7, 2.5)


def pickled_array():
    np.save(file := io.BytesIO(), np.array([None]), allow_pickle=True)
    return file.getvalue()


@pytest.mark.parametrize(
    ("frames", "why"),
    [
        ([header(), bytes(15)], "15 bytes"),
        ([header(dtype="object"), bytes(16)], "dtype"),
        ([header(dtype="complex64"), bytes(16)], "dtype"),
        ([header(shape=[-1, -2]), bytes(16)], "shape"),
        ([header(shape=[1, 1, 2]), bytes(16)], "shape"),
        ([header(shape=[10**30, 0]), b""], "rows of numbers"),
        ([header(shape=[1, 5000]), bytes(40_000)], "4,096"),
        ([header(channels=["a"]), bytes(16)], "2 names"),
        ([header(rate=-1), bytes(16)], "rate"),
        ([header(time=NAN), bytes(16)], "finite"),
        ([header(times=[1, 2]), bytes(16)], "one for each"),
        ([header(index="3"), bytes(16)], "whole number"),
        ([header(index=10**400), bytes(16)], "whole number"),
        ([header()], "without the array"),
        ([b"{", bytes(16)], "JSON"),
        ([b"[" * 100_000], "numbers"),
        ([b""], "shape"),
        ([b"hello"], "numbers"),
        ([b"1,2\n3"], "differ in length"),
        ([b'{"a": "b"}'], "no number"),
        ([pickle.dumps(np.zeros(3))], "UTF-8"),
        ([pickled_array()], "UTF-8"),
        ([b"a"] * 4, "4 frames"),
        ([b"1," * 600_000], "1 MB"),
        ([header(shape=[2**20 + 1, 2]), bytes(2**24 + 16)], "16 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_says_why(frames, why):
    with pytest.raises(MalformedError, match=why):
        decode(frames)


KEYS = ["dtype", "shape", "index", "time", "times", "rate", "channels", "name", "cause", "samples"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=5,
)


@given(st.dictionaries(st.sampled_from(KEYS), VALUES), VALUES, st.lists(st.binary(), min_size=1))
def test_any_message_is_either_rows_or_malformed(fields, value, junk):
    texts = [[json.dumps(content).encode()] for content in (fields, value)]
    for frames in ([header(**fields), bytes(16)], *texts, junk):
        try:
            assert decode(frames)[1].samples.ndim == 2
        except MalformedError as error:
            assert str(error)
