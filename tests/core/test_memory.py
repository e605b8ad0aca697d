import resource
import subprocess
import sys

import pytest

from spbatch.core import memory


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        (
            "0::/slurm/job_7/step_0/task_0",
            {"slurm/job_7/step_0/task_0/memory.max": "max", "slurm/job_7/memory.max": "3000"},
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "3000",
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
                "memory/other/memory.limit_in_bytes": "10",
            },
        ),
        ("0::/seen/from/the/host", {"memory.max": "5000", "memory.high": "3000"}),
    ],
    ids=["version 2", "version 1", "container"],
)
def test_the_tightest_control_group_above_the_process_counts(tmp_path, membership, limits):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (texts | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(memory._cgroup_limits(tmp_path)) == 3000


def test_a_run_plans_within_the_resident_limit_that_slurm_sets(tmp_path):
    from tests.folders import fill

    fill(tmp_path / "in", ["a.png"])
    code = (
        f"import resource; resource.setrlimit({resource.RLIMIT_RSS}, (900_000_000,) * 2)\n"
        "import spbatch; print(spbatch.process('in', scheme='mf').options['memory_limit'])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) == 450_000_000
