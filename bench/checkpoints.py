"""What checkpoints cost. Takes three minutes, and writes up to 1.5 GB in the temporary folder.

Two runs' times differ by more than the cost itself on a noisy machine. So checkpoints are made twelve times
as often as the default, and the time lost to each is set against the default 60 s.
"""

from common import print_setting, print_table, run_command, scratch_folder, verdict

SECONDS, EVERY, DEFAULT_EVERY = 26, 5, 60


def seconds_lost_to_each(ranks, particles, dim):
    job = "rosenbrock", f"--particles={particles}", f"--dim={dim}", f"--max-time={SECONDS}", "--seed=1"
    plain = run_command(ranks, *job)
    saving = run_command(ranks, *job, "--output=run.h5", "--overwrite", f"--checkpoint-every={EVERY}")
    plain_rate, saving_rate = (run["nfev"] / run["timing"]["solve"] for run in (plain, saving))
    return (1 - saving_rate / plain_rate) * EVERY


if __name__ == "__main__":
    print_setting("h5py")
    rows = [["swarm", "ranks", "lost to each, s", "of the run, at the default interval"]]
    with scratch_folder():
        for ranks, particles, dim in (None, 6500, 2), (None, 10**6, 30), (2, 10**6, 30):
            lost = seconds_lost_to_each(ranks, particles, dim)
            share = verdict(f"{lost / DEFAULT_EVERY:.1%}", lost < 0.02 * DEFAULT_EVERY, "2%")
            rows.append([f"{particles:,} x {dim}", ranks or 1, f"{lost:.2f}", share])
    print_table("Checkpoints", rows)
