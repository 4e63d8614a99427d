#!/bin/bash
# Run check_slurm.py on a real one-node Slurm. Needs root, and: apt-get install slurm-wlm munge iproute2
# Slurm lives in a temporary folder and a network of its own, so it cannot meet a cluster that the machine belongs to.
set -euo pipefail

if [ "${1:-}" != --inside ]; then
    for program in unshare ip munged slurmctld slurmd sbatch; do
        command -v $program >/dev/null || { echo "There is no $program. See the top of $0." >&2; exit 1; }
    done
    exec unshare --net bash "$0" --inside
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, Slurm resolves no name

folder=$(mktemp -d)
daemons=()
finish() {
    status=$?
    [ $status = 0 ] || tail -n 20 "$folder"/*.log >&2 || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$folder"
}
trap finish EXIT

node=$(hostname -s)
export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$folder/munge.socket
SlurmUser=root
KillWait=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=check Nodes=$node Default=YES State=UP
CONF
mkdir "$folder/state" "$folder/spool"
(umask 077; head -c 1024 /dev/urandom >"$folder/munge.key")

munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
    --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed" &>"$folder/munge.log" &
daemons+=($!)
timeout 30 sh -c "until [ -S '$folder/munge.socket' ]; do sleep 0.1; done"
slurmctld -D &>"$folder/slurmctld.log" &
daemons+=($!)
slurmd -D &>"$folder/slurmd.log" &
daemons+=($!)
timeout 60 sh -c 'until sinfo --noheader --format=%t 2>/dev/null | grep -qx idle; do sleep 0.5; done'

timeout 900 "${PYTHON:-python}" "$(dirname "$0")/check_slurm.py" "$folder"
