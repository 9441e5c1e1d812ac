import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from hubcore.numerics.grouping import group, group_by_appearance

CODES = st.sampled_from([0, 1, 2, 5000, 2**30])


@given(st.lists(st.tuples(CODES, CODES, CODES), max_size=30))
def test_groups_are_those_of_pandas(rows):
    frame = pd.DataFrame(rows, columns=list("abc"), dtype=np.int64)
    columns = [frame[name].to_numpy() for name in frame]
    groups, (labels, first) = group(columns, len(rows)), group_by_appearance(columns, len(rows))
    assert groups.labels.tolist() == frame.groupby(list(frame)).ngroup().tolist()
    assert labels.tolist() == frame.groupby(list(frame), sort=False).ngroup().tolist()
    assert first.tolist() == sorted(groups.first) == frame.drop_duplicates().index.tolist()
    assert [part.tolist() for part in groups.rows()] == [
        part.index.tolist() for _, part in frame.groupby(list(frame))
    ]
