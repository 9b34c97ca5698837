"""``from_lazy`` against hand-written SQL: ``python -m tests.benchmarks.engines [rows]``.

It writes a temporary Parquet file of shuffled sets of four, with 100 million rows by default. Each
way of counting runs in a new process, so that its peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import duckdb
import pandas as pd

from pandas_attrib import MatchedSets

MEMORY_LIMIT = "1GB"
SQL = """
    SELECT size, treated, events, treated_events, COUNT(*) AS count
    FROM (
        SELECT COUNT(*) AS size, SUM(z) AS treated, SUM(y) AS events, SUM(z * y) AS treated_events
        FROM people WHERE s IS NOT NULL AND z IS NOT NULL AND y IS NOT NULL GROUP BY s
    ) GROUP BY ALL
"""


def write(folder, rows):
    # Multiplying by a prime shuffles the rows. One outcome in a hundred is missing.
    duckdb.sql(f"""
        SET enable_progress_bar = false;
        COPY (
            SELECT i // 4 AS s, (i % 4 = 0)::INT AS z,
                CASE WHEN hash(i) % 100 > 0 THEN (hash(i) % 100 < 20)::INT END AS y
            FROM (SELECT range * 15485863 % {rows} AS i FROM range({rows}))
        ) TO '{folder}/people.parquet'
    """)


def count(folder, way):
    connection = duckdb.connect(config={"memory_limit": MEMORY_LIMIT, "temp_directory": folder})
    connection.sql("SET enable_progress_bar = false")
    people = connection.read_parquet(f"{folder}/people.parquet")
    cpu, wall = time.process_time(), time.perf_counter()
    if way == "SQL":
        sets = MatchedSets.from_counts(people.query("people", SQL).df())
    else:
        sets = MatchedSets.from_lazy(people, outcome="y", treatment="z", sets="s")
    return sets, {
        "CPU s": time.process_time() - cpu,
        "wall s": time.perf_counter() - wall,
        # Linux reports kilobytes.
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


if __name__ == "__main__":
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000_000
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        pool.submit(write, folder, rows).result()
        found = {way: pool.submit(count, folder, way).result() for way in ("SQL", "from_lazy")}
    pd.testing.assert_frame_equal(found["SQL"][0].counts, found["from_lazy"][0].counts)
    table = pd.DataFrame({way: costs for way, (_, costs) in found.items()})
    print(f"{found['SQL'][0]}, on DuckDB with memory_limit={MEMORY_LIMIT}")
    print(table.assign(ratio=table["from_lazy"] / table["SQL"]).round(2))
