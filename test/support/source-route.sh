# Run in a new network and mount namespace, with confab-ncat's command as the arguments.
# This namespace (10.0.1.1) - router (10.0.1.2, 10.0.2.2) - server (10.0.2.3). Only the hop leads from here to the server.
set -e
mount -t tmpfs none /run
trap 'kill $(jobs -p) 2>/dev/null' EXIT
ip netns add router
ip netns add server
ip link add near type veth peer name in netns router
ip -n router link add out type veth peer name far netns server
configure() {
  $1 ip address add "$3/24" dev "$2"
  $1 ip link set "$2" up
  for name in all "$2"; do
    $1 sh -c "cd /proc/sys/net/ipv4/conf/$name; echo 1 >accept_source_route; echo 0 >rp_filter; echo 1 >forwarding"
  done
}
configure "" near 10.0.1.1
configure "ip netns exec router" in 10.0.1.2
configure "ip netns exec router" out 10.0.2.2
configure "ip netns exec server" far 10.0.2.3

touch /run/tcp /run/udp
ip netns exec server "$@" -vlk -c 'echo $NCAT_REMOTE_ADDR' 10.0.2.3 7 2>/run/tcp &
ip netns exec server "$@" -vlu --recv-only 10.0.2.3 7 >/run/udp 2>&1 &
until grep -q Listening /run/tcp && grep -q Listening /run/udp; do sleep 0.02; done

echo "unrouted: $("$@" --recv-only 10.0.2.3 7 2>&1)"
echo "tcp: $("$@" --recv-only -g 10.0.1.2 10.0.2.3 7 2>&1)"
# Linux wants some route before it connects a UDP socket. This one leads nowhere.
ip route add 10.0.2.0/24 via 10.0.1.99
echo sent | "$@" -u -g 10.0.1.2 10.0.2.3 7
until grep -q sent /run/udp; do sleep 0.02; done
echo "udp: $(grep sent /run/udp)"
echo "pointer: $("$@" -g 10.0.1.2 -G 8 10.0.2.3 7 2>&1)"
