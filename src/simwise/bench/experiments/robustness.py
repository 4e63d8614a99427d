"""The default method when the simulator ignores the seed, and when there are no inputs."""

from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import HEADER, compare, describe_ratio, overall, table_rows
from simwise.bench.harness import Bench
from simwise.bench.standings import Standings, read_counts


def run(bench: Bench) -> dict[str, Any]:
    names = [name for name in bench.pick(suite.TRIAL[:1], suite.VARIED) if bench.selects(problem=name)]
    counts, lines, summary = read_counts(bench.output), [], {}
    # A peer never sees the inputs, so hiding them changes nothing for it.
    for variant, for_peers in (("ignored-seed", "ignored-seed"), ("no-inputs", "plain")):
        if rows := compare(bench, [Standings(counts, name, for_peers) for name in names], variant):
            label, total = variant.replace("-", " "), overall(rows)
            lines += [*table_rows(rows), [f"**{label}: geometric mean**", "", "", "", describe_ratio(total), ""]]
            summary[label] = {**total, "rows": rows}
    bench.write_table(HEADER, lines)
    return summary
