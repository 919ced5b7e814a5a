#!/bin/bash
# Starts a Slurm of one node, and submits every script in jobs/ to it at a small size.
# Run it as root in a network namespace of its own, with ISOFIELD and MULTILEVEL set: unshare --net bash .ci/slurm.sh
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
state=$(mktemp -d)
daemons=()
submitted=()

finish() {
    status=$?
    [ $status = 0 ] || tail -n 40 "$state"/*.log "$state"/work/*.out || true
    timeout 10 scancel --user "$(id -un)" 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$state"
    exit $status
}
trap finish EXIT

# await WHAT COMMAND...
await() {
    for _ in $(seq 1200); do
        if "${@:2}"; then return; fi
        sleep 0.1
    done
    echo "timed out while waiting for $1" >&2
    return 1
}

start_slurm() {
    ip link set lo up
    # Slurm resolves names only on a host with an address other than 127.0.0.1.
    ip address replace 127.0.0.2/8 dev lo
    host=$(hostname -s)
    chmod 755 "$state"
    mkdir "$state"/{ctld,spool,work}
    export SLURM_CONF=$state/slurm.conf OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo
    export OMPI_MCA_mpi_yield_when_idle=1
    cat >"$SLURM_CONF" <<EOF
ClusterName=ci
SlurmUser=root
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
# A requeued job is held until its credential has expired.
AuthInfo=socket=$state/munge.socket,cred_expire=10
SchedulerParameters=batch_sched_delay=0,sched_interval=1
StateSaveLocation=$state/ctld
SlurmctldPidFile=$state/slurmctld.pid
SlurmdSpoolDir=$state/spool
SlurmdPidFile=$state/slurmd.pid
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
NodeName=$host NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
EOF
    mungekey --create --keyfile "$state/munge.key"
    munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
        --pid-file "$state/munged.pid" --seed-file "$state/munged.seed" >"$state/munged.log" 2>&1 &
    daemons+=($!)
    await munged test -S "$state/munge.socket"
    slurmctld -D -c >"$state/slurmctld.log" 2>&1 &
    daemons+=($!)
    slurmd -D >"$state/slurmd.log" 2>&1 &
    daemons+=($!)
    await "the node" node_is_idle
}

node_is_idle() { [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }
rows_done() { "$ISOFIELD" info "$1" --json 2>/dev/null | sed 's/.*"done":\([0-9]*\).*/\1/' || echo 0; }
has_more_rows() { [ "$(rows_done "$1")" -gt "$2" ]; }
has_restarted() { scontrol show job "$1" | grep "Restarts=$2 " >/dev/null; }

# submit SCRIPT ARGUMENT... sets $job.
submit() {
    submitted+=("$1")
    job=$(sbatch --parsable "$root/jobs/$1" "${@:2}")
    echo "job $job: $*"
}

# Waits for all jobs, and fails unless the last one submitted has succeeded.
complete() {
    await "the jobs" queue_is_empty
    [ "$(scontrol show job "$job" | grep -o 'JobState=[A-Z_]*' | sort -u)" = JobState=COMPLETED ]
}

start_slurm
cd "$state/work"
model=(--beta 0.75 --kappa 2 --tol 1e-3)

# The ensemble is made long enough to take some ten seconds, whatever the machine.
submit ensemble.sbatch sphere -j 5 "${model[@]}" -n 64 --json -o short.h5
complete
count=$(sed -n 's/.*"solve":\([^,]*\),.*/\1/p' "slurm-$job.out" | awk '{ print 64 * int(1 + 10 / $1) }')
submit ensemble.sbatch sphere -j 5 "${model[@]}" -n "$count" --moments -o long.h5
await "the first rows" has_more_rows long.h5 0
scancel --batch --signal USR1 "$job"
await "the requeue" has_restarted "$job" 1
complete
grep -E '^(stopped|requeueing|samples.*done already)' "slurm-$job.out"
[ "$(rows_done long.h5)" = "$count" ]

PER_TASK=5 submit array.sbatch torus -j 2 "${model[@]}" --moments
complete
[ "$(rows_done array.h5)" = 20 ]

for kind in strong weak; do
    LEVEL=3 submit "$kind-scaling.sbatch" drilled-cube "${model[@]}"
    complete
    cat "$kind-scaling-$job/table.txt"
    test -s "$kind-scaling-$job/scaling.png"
done

submit multilevel.sbatch sphere -j 4 --error 5e-3
complete
grep '^saving' "slurm-$job.out"

echo "Tasks that MPI cannot connect are refused:"
if srun --mpi=none --ntasks 2 "$ISOFIELD" sample cube -o twice.h5 2>refusal.txt; then exit 1; fi
grep 'srun --mpi=pmix' refusal.txt

OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    python3 "$root/benches/efficiency_model.py" --level 2 --ranks 2 3

for script in "$root"/jobs/*.sbatch; do
    [[ " ${submitted[*]} " = *" $(basename "$script") "* ]] || { echo "$script was not submitted" >&2; exit 1; }
done
