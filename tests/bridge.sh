# Sourced by the scripts that give each node a network of its own, inside their own namespace.
add_bridge() {
    ip link add bridge0 type bridge
    ip address add "$1/24" dev bridge0
    ip link set bridge0 up
}
# The namespace nodeN, with the given address, joined to the bridge by linkN.
add_node_network() {
    local n=$1 address=$2
    ip netns add node$n
    ip link add link$n type veth peer name eth0 netns node$n
    ip link set link$n master bridge0 up
    ip -n node$n address add "$address/24" dev eth0
    ip -n node$n link set eth0 up
    ip -n node$n link set lo up
}
