#!/usr/bin/env bash
# deploy/slurm.sbatch under a real Slurm of two nodes, each with its own network and shared memory:
# two jobs at once, requeueing and its end, whole nodes, one node, and a worker that fails to start.
# Needs Debian's slurmctld, slurmd, slurm-client and munge.
source "$(dirname "$0")/isolated.sh"
source "$checkout/tests/bridge.sh"
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1 RAY_TMPDIR=$work SLURM_CONF=$work/slurm.conf
printf '127.0.0.1 localhost\n10.77.0.10 login\n10.77.0.11 node1\n10.77.0.12 node2\n' >hosts
mount --bind hosts /etc/hosts
hostname login
cat >slurm.conf <<CONF
ClusterName=test
SlurmctldHost=login
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmdPidFile=$work/%n.pid
SlurmdLogFile=$work/%n.log
SlurmctldLogFile=$work/controller.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
AuthInfo=cred_expire=10
KillWait=3
NodeName=node[1-2] CPUs=2
PartitionName=all Nodes=ALL Default=YES
CONF
echo CgroupPlugin=cgroup/v1 >cgroup.conf
mkdir state /run/munge
head -c 128 /dev/urandom >munge.key
munged --force --key-file munge.key --log-file $work/munge.log --seed-file $work/munge.seed 2>/dev/null
add_bridge 10.77.0.10
slurmctld
for n in 1 2; do
    add_node_network $n 10.77.0.1$n
    sed "s/.* node$n/127.0.1.1 node$n/" hosts >hosts$n # as Debian names a machine to itself
    nsenter --net=/run/netns/node$n unshare --mount --uts bash -ec "hostname node$n
        mount --bind $work/hosts$n /etc/hosts; mount -t tmpfs none /dev/shm; slurmd -N node$n"
done
trap '[ $? = 0 ] || tail -n 20 slurm-*.out' EXIT
are_idle() { [ "$(sinfo --noheader --states idle --format %D)" = 2 ]; }
wait_for are_idle

job='run tap_30_10_1 --objective slow:cost --runs 1 --islands 2 --interval 5'
job+=' --generations 2000 --stall 2000'
# The seed, and then options for sbatch.
submit() {
    sbatch --parsable "${@:2}" "$checkout/deploy/slurm.sbatch" $job --checkpoint 1 \
        --seed "$1" --out "results$1"
}
has_ended() { [ -z "$(squeue --noheader --jobs "$1")" ]; }
check() {
    wait_for has_ended "$1"
    scontrol show job "$1" | grep -q JobState=COMPLETED
    essence <"results$2/results.json" >cluster
    SLEEP=0 islands $job --seed "$2" --backend local --json | essence | cmp - cluster
}
check_failure() {
    wait_for has_ended "$1"
    scontrol show job "$1" | grep -q JobState=FAILED
    grep "$2" "slurm-$1.out"
}
has_started_twice() { [ "$(grep -c '^node2: ' "slurm-$1.out")" = 2 ]; }
warn_of_time_limit() { scancel --batch --signal USR1 "$1"; }

echo "== two jobs at once on the same two nodes, and the first requeued, but only once"
first=$(SLEEP=0.1 MAX_REQUEUES=1 submit 1 --nodes 2)
second=$(submit 2 --nodes 2)
wait_for has_checkpoint results1
warn_of_time_limit "$first"
wait_for has_started_twice "$first"
warn_of_time_limit "$first"
check_failure "$first" "MAX_REQUEUES is reached"
scontrol show job "$first" | grep -o Restarts=1
check "$second" 2
grep -q 10.77.0.11 results2/results.json
grep -q 10.77.0.12 results2/results.json
grep -x 'node1: 10.77.0.11, CPUs: 1' "slurm-$second.out"
grep -x 'node2: 10.77.0.12, CPUs: 1' "slurm-$second.out"

echo "== the first goes on, with whole nodes"
whole=$(SLEEP=0 submit 1 --nodes 2 --exclusive)
check "$whole" 1
grep -x 'node1: 10.77.0.11, CPUs: 2' "slurm-$whole.out"
grep -x 'node2: 10.77.0.12, CPUs: 2' "slurm-$whole.out"

echo "== a job on one node, and one whose worker fails to start"
mkdir broken
cat >broken/ray <<SCRIPT
#!/bin/sh
[ "\$SLURMD_NODENAME" = node1 ] && exec $(command -v ray) "\$@"
SCRIPT
chmod +x broken/ray
alone=$(SLEEP=0 submit 3 --nodes 1)
broken=$(PATH=$work/broken:$PATH submit 4 --nodes 2)
check_failure "$broken" "Ray failed to start on node2"
check "$alone" 3
grep -x 'node.: 10.77.0.1[12], CPUs: 1' "slurm-$alone.out"
if compgen -G "$work/islands-??????"; then exit 1; fi
echo "== all three results are those of one machine"
