#!/usr/bin/env bash
# Start or stop a real Slurm on this machine, to try cluster files and to run the tests.
#
#   apt-get install --no-install-recommends slurm-wlm
#   eval "$(cluster/single-node-slurm.sh start /tmp/slurm)"     # sets SLURM_CONF
#   cluster/single-node-slurm.sh stop /tmp/slurm
#
# Its configuration, munge key, state and logs all stay in the folder, and it listens only on loopback. Jobs run as
# the user who started it. The node claims more cores and memory than it has, so that small trials never queue.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() {
    echo "$*" >&2
    exit 1
}

# Print the number of one of this folder's daemons, if it is running.
daemon() {
    local pid
    pid=$(cat "$folder/$1.pid" 2>/dev/null) || return 1
    grep -qaF -- "$folder/" "/proc/$pid/cmdline" 2>/dev/null && echo "$pid"
}

wait_for() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.2
    done
}

node_is_idle() { [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader 2>/dev/null) ]]; }
has_ended() { ! daemon "$1" >/dev/null; }

# Print a port that nothing uses, from below the range that the kernel hands out.
free_port() {
    local port
    while port=$((20000 + RANDOM % 10000)); do
        grep -qs ":$(printf %04X "$port") " /proc/net/tcp /proc/net/tcp6 || break
    done
    echo "$port"
}

write_configuration() {
    cat >"$SLURM_CONF" <<END
ClusterName=single
SlurmctldHost=$(hostname -s)($address)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MessageTimeout=30
NodeName=single NodeHostname=$(hostname -s) NodeAddr=$address CPUs=16 RealMemory=65536
PartitionName=main Nodes=single Default=YES MaxTime=INFINITE State=UP
END
}

start() {
    for program in munged mungekey slurmctld slurmd sbatch; do
        command -v $program >/dev/null || fail "$program is missing; install Debian's slurm-wlm"
    done
    # Slurm can listen on every address, or on the one that the host's name stands for.
    address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }') || true
    [[ $address == 127.* ]] || fail "$(hostname) is not a loopback address; add '127.0.0.1 $(hostname)' to /etc/hosts"
    has_ended slurmctld || fail "Slurm is already running in $folder"
    [[ -z $(ls -A "$folder" 2>/dev/null) || -e $folder/munge.key ]] || fail "$folder holds other files; name a new folder"

    mkdir -p "$folder/state" "$folder/spool"
    mungekey --create --force --keyfile="$folder/munge.key"
    write_configuration
    trap stop EXIT
    # --force, because munged objects to a folder that other users cannot enter.
    munged --force --origin="$address" --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" --seed-file="$folder/munged.seed" \
        2>>"$folder/start.log"
    slurmctld -c -f "$SLURM_CONF"
    slurmd -c -N single -f "$SLURM_CONF"
    wait_for 90 node_is_idle || fail "Slurm did not start; see the logs in $folder"
    trap - EXIT
    printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
}

stop() {
    local name pid
    if daemon slurmctld >/dev/null; then
        scancel --partition=main || true
        wait_for 60 queue_is_empty || echo "some jobs have not ended" >&2
    fi
    for name in slurmd slurmctld munged; do
        if pid=$(daemon $name); then
            kill "$pid"
            wait_for 30 has_ended $name || kill -KILL "$pid"
        fi
    done
}

[[ $# == 2 && $1 =~ ^(start|stop)$ ]] || fail "usage: $0 start|stop FOLDER"
folder=$(realpath -m -- "$2")
[[ $folder =~ ^[[:alnum:]/._-]{1,90}$ ]] || fail "Slurm needs a short path of letters, digits and ._- for its own files"
export SLURM_CONF=$folder/slurm.conf
"$1"
