#!/bin/bash
# Starts a Slurm of one node, and submits every script in jobs/ to it at a small size.
# Run it as root in a network namespace of its own, with ISOFIELD set: unshare --net bash .ci/slurm.sh
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=.ci/await.sh
source "$root/.ci/await.sh"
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
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=1000
PartitionName=all Nodes=ALL Default=YES State=UP MaxTime=30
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
has_restarted() { scontrol show job "$1" | grep "Restarts=$2 " >/dev/null; }

# submit OPTION... SCRIPT ARGUMENT... sets $job. Each option is one word.
submit() {
    local options=()
    while [[ $1 = --* ]]; do options+=("$1") && shift; done
    submitted+=("$1")
    job=$(sbatch --parsable "${options[@]}" "$root/jobs/$1" "${@:2}")
    echo "job $job: ${options[*]} $*"
}

# typed OPTION LINE... runs the lines at the prompt of an interactive step of two tasks, and fails if one of them does.
typed() {
    printf '%s\n' 'set -e' "${@:2}" 'touch typed.ok; exit' >typed.sh
    PROMPT_COMMAND='source typed.sh' timeout 100 python3 -c 'import pty, sys; pty.spawn(sys.argv[1:])' \
        srun "$1" --ntasks-per-node 2 --ntasks 2 --mem 100 --pty bash --norc </dev/null >typed.out
    rm typed.ok
}

# Waits for all jobs, and fails unless the last one submitted has succeeded.
complete() {
    await "the jobs" queue_is_empty
    [ "$(scontrol show job "$job" | grep -o 'JobState=[A-Z_]*' | sort -u)" = JobState=COMPLETED ]
}

start_slurm
cd "$state/work"
# With one preconditioner for all sizes, a short run foretells a long one.
model=(--beta 0.75 --kappa 2 --tol 1e-3 --preconditioner v-cycle)

# The ensemble is made long enough to take some ten seconds, whatever the machine.
submit --nodes=1 --ntasks-per-node=2 ensemble.sbatch sphere -j 5 "${model[@]}" -n 64 -o short.h5
complete
grep '^runs on *2 ranks' "slurm-$job.out"
count=$(sed -n 's/.*"solve":\([^,]*\),.*/\1/p' "slurm-$job.out" | awk '{ print 64 * int(1 + 10 / $1) }')
submit --ntasks=2 ensemble.sbatch sphere -j 5 "${model[@]}" -n "$count" --moments -o long.h5
await "the first rows" has_more_rows long.h5 0
scancel --batch --signal USR1 "$job"
await "the requeue" has_restarted "$job" 1
complete
grep -E '^(stopped|requeueing|samples.*done already)' "slurm-$job.out"
[ "$(rows_done long.h5)" = "$count" ]

echo "A run that finishes no row is not requeued:"
submit ensemble.sbatch sphere -j 7 "${model[@]}" --method sinc --sinc-nodes 2000 -n 16 -o slow.h5
await "the file" test -e slow.h5
scancel --batch --signal USR1 "$job"
await "the job" queue_is_empty
grep 'finished no sample' "slurm-$job.out"

echo "A cancelled job keeps its rows, and stays cancelled:"
submit --ntasks=2 ensemble.sbatch sphere -j 3 "${model[@]}" -n 10000000 --moments --no-fields -o cancelled.h5
await "the first rows" has_more_rows cancelled.h5 0
scancel "$job"
await "the job" queue_is_empty
grep '^stopped' "slurm-$job.out"

echo "The launchers' statuses are those of the manual:"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
for case in "USR1 75 srun --mpi=pmix" "TERM 137 srun --mpi=pmix" "USR1 75 mpirun --oversubscribe" "TERM 1 mpirun --oversubscribe"; do
    read -r signal expected launcher option <<<"$case"
    rows=$(rows_done cancelled.h5) status=0
    "$launcher" "$option" -n 2 "$ISOFIELD" sample sphere -j 3 "${model[@]}" --moments --no-fields --resume \
        -o cancelled.h5 </dev/null >signal.out 2>&1 &
    await "more rows" has_more_rows cancelled.h5 "$rows"
    kill -s "$signal" $!
    wait $! || status=$?
    echo "$signal to $launcher: $status"
    [ $status = "$expected" ]
done

echo "Commands and jobs from an interactive step:"
for mpi in none pmi2 pmix; do
    typed "--mpi=$mpi" "\$ISOFIELD sample cube -j 1 -o plain-$mpi.h5" "\$ISOFIELD info plain-$mpi.h5 >$mpi-info.out" \
        "srun --overlap --mpi=pmix \$ISOFIELD sample cube -j 1 --json -o step-$mpi.h5 >$mpi-step.out" \
        "sbatch --nodes 1 --ntasks-per-node 1 --output $mpi-1.out '$root/jobs/ensemble.sbatch' cube -j 1 -o job-$mpi-1.h5" \
        "sbatch --ntasks 2 --output $mpi-2.out '$root/jobs/ensemble.sbatch' cube -j 1 -o job-$mpi-2.h5" \
        "sbatch --output $mpi-0.out --wrap '\$ISOFIELD sample cube -j 1 --json -o job-$mpi-0.h5'"
    await "the jobs" queue_is_empty
    grep -q '1 of 1 sample done' "$mpi-info.out"
    grep -q '"ranks":2' "$mpi-step.out"
    grep -q '"ranks":1' "$mpi-0.out"
    grep -q '"ranks":1' "$mpi-1.out"
    grep -q '"ranks":2' "$mpi-2.out"
done

scontrol create reservation Reservation=ours Users="$(id -un)" Nodes=ALL StartTime=now Duration=20
PER_TASK=5 submit --reservation=ours --time=5 array.sbatch torus -j 2 "${model[@]}" --moments
complete
scontrol delete Reservation=ours
[ "$(rows_done array.h5)" = 20 ]
NAME=shared PER_TASK=5 submit --array=3-4 --ntasks=2 array.sbatch torus -j 2 "${model[@]}"
complete
grep -h '^runs on *2 ranks' "slurm-${job}_4.out"
[ "$(rows_done shared.h5)" = 10 ]

for kind in strong weak; do
    LEVEL=3 submit "$kind-scaling.sbatch" square "${model[@]}"
    complete
    cat "$kind-scaling-$job/table.txt"
    test -s "$kind-scaling-$job/scaling.png"
done

submit --ntasks=2 multilevel.sbatch sphere --range 0.5 --coarsest 3 -j 5 --error 2e-3
complete
cat "slurm-$job.out"
# Each level has run on both ranks, and the estimate is near the area times the normal probability above 1.
[ "$(awk '/^ +[345] / && $6 == 2' "slurm-$job.out" | wc -l)" = 3 ]
tail -n 1 "slurm-$job.out" | awk '{ exit !($5 <= 0.026 && ($3 - 1.9937)^2 < (4 * $5)^2) }'

echo "Tasks that MPI cannot connect are refused:"
fails 2 'srun --mpi=pmix' srun --mpi=none --ntasks 2 "$ISOFIELD" sample cube -o twice.h5

python3 "$root/benches/efficiency_model.py" --level 2 --field 2 3 --ranks 2 3
python3 "$root/benches/ranks.py" --ranks 1 2 -- sphere -j 2

for script in "$root"/jobs/*.sbatch; do
    [[ " ${submitted[*]} " = *" $(basename "$script") "* ]] || { echo "$script was not submitted" >&2; exit 1; }
done
