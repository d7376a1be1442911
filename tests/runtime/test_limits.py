import math

import pytest

from denoise_cli.runtime.limits import cpu_quota

V1 = "33 32 0:30 {} /sys/fs/cgroup/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct"
V2 = "31 23 0:27 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw,nsdelegate"


def v1(folder, quota):
    return {f"cpu,cpuacct/{folder}cpu.cfs_quota_us": quota, f"cpu,cpuacct/{folder}cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "mount", "files", "cores"),
    [
        ("0::/", V2, {"cpu.max": "150000 100000"}, 1.5),
        (
            "0::/a.slice/b.scope",
            V2,
            {"a.slice/cpu.max": "50000 25000", "a.slice/b.scope/cpu.max": "max 100000"},
            2,
        ),
        (
            "0::/a/b",
            V2,
            {"a/cpu.max": "400000 100000", "a/b/cpu.max": "100000 100000", "c/cpu.max": "1 9"},
            1,
        ),
        ("4:cpu,cpuacct:/docker/1f\n3:cpuset:/\n0::/", V1.format("/docker/1f"), v1("", 300000), 3),
        ("4:cpu,cpuacct:/slurm/job", V1.format("/"), v1("", -1) | v1("slurm/job/", 200000), 2),
        ("4:cpu,cpuacct:/", V1.format("/"), v1("", -1), math.inf),
        ("nonsense", "", {}, math.inf),
    ],
)
def test_the_least_quota_of_a_group_and_those_above_it(tmp_path, groups, mount, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mount}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quota(tmp_path) == cores
