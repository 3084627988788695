#!/usr/bin/env bash
# deploy/slurm.sbatch under a real Slurm of two nodes, each with its own network and shared memory:
# two jobs at once, one of them requeued, and a job on one node.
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
CommunicationParameters=NoInAddrAny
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
    nsenter --net=/run/netns/node$n unshare --mount --uts bash -ec \
        "hostname node$n; mount -t tmpfs none /dev/shm; slurmd -N node$n"
done
trap '[ $? = 0 ] || tail -n 20 slurm-*.out' EXIT
are_idle() { [ "$(sinfo --noheader --states idle --format %D)" = 2 ]; }
wait_for are_idle

job='run tap_30_10_1 --objective slow:cost --runs 1 --islands 2 --interval 5'
job+=' --generations 2000 --stall 2000'
submit() { sbatch --parsable --nodes "$1" "$checkout/deploy/slurm.sbatch" $job --checkpoint 1 \
    --seed "$2" --out "results$2"; }
has_ended() { [ -z "$(squeue --noheader --jobs "$1")" ]; }
check() {
    wait_for has_ended "$1"
    scontrol show job "$1" | grep -q JobState=COMPLETED
    essence <"results$2/results.json" >cluster
    SLEEP=0 islands $job --seed "$2" --backend local --json | essence | cmp - cluster
}
echo "== two jobs at once on the same two nodes, and the first requeued"
first=$(submit 2 1) second=$(submit 2 2)
wait_for has_checkpoint results1
wait_for has_checkpoint results2
scancel --batch --signal USR1 "$first" # as Slurm does before the time limit
check "$second" 2
echo "== a job on one node"
third=$(submit 1 3)
check "$first" 1
scontrol show job "$first" | grep -o Restarts=1
islands status results1
grep -q 10.77.0.11 results2/results.json
grep -q 10.77.0.12 results2/results.json
check "$third" 3
if compgen -G "$work/islands-??????/ray"; then exit 1; fi
echo "== all three results are those of one machine"
