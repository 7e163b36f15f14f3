#!/bin/busybox sh
# The guest's init. See run.sh.
/bin/busybox --install -s /bin
mount -t proc none /proc
mount -t devtmpfs none /dev
ip link set lo up
cd /tmp
head -c 3000000 /dev/urandom >large
: >got
port=5000
echo "kernel: $(uname -r)"

verdict() {
  if [ "$1" = 0 ]; then echo "ok: $2"; else echo "FAILED: $2: $(wc -c <got) bytes; $(cat ./*.err | tr '\n' ' ')"; fi
  rm -f ./*.err
}

refuses() {
  words=$1
  shift
  confab-ncat "$@" </dev/null 2>client.err
  [ $? = 2 ] && grep -q "$words" client.err
  verdict $? "confab-ncat $* says '$words'"
}

# The server echoes, and the client's stdin stays open until all has come back: SCTP has no half-close.
echoes() {
  server=$1 client=$2 host=$3
  shift 3
  port=$((port + 1))
  # ncat's -e deadlocks on a large echo under TLS, over TCP too.
  case "$server $*" in ncat*--ssl) head -c 30000 large >sent ;; *) cp large sent ;; esac
  : >got
  : >server.err
  $server -v -l "$@" -e /bin/cat $host $port </dev/null 2>server.err &
  pid=$!
  timeout 60 sh -c 'until grep -q Listening server.err; do sleep 0.2; done'
  (cat sent; timeout 60 sh -c 'until cmp -s sent got; do sleep 0.2; done') |
    timeout 90 $client "$@" $host $port >got 2>client.err && cmp -s sent got
  verdict $? "$client to $server, $* $host"
  kill $pid 2>/dev/null
}

refuses "no SCTP" --sctp 127.0.0.1 9
refuses "no vsock" --vsock 1 9
for module in $(cat /modules/order); do insmod "/modules/$module"; done

for pair in "confab-ncat confab-ncat" "ncat confab-ncat" "confab-ncat ncat"; do
  echoes $pair 127.0.0.1 --sctp
  echoes $pair ::1 --sctp
  echoes $pair 127.0.0.1 --sctp --ssl
  echoes $pair 1 --vsock
done

for flags in --sctp "--sctp --ssl"; do
  port=$((port + 1))
  confab-ncat -v -l $flags --recv-only 127.0.0.1 $port >got 2>server.err &
  timeout 60 sh -c 'until grep -q Listening server.err; do sleep 0.2; done'
  timeout 90 confab-ncat $flags 127.0.0.1 $port <sent 2>client.err && wait $! && cmp -s sent got
  verdict $? "a file sent with $flags ends both sides"
done

refuses "carries datagrams" --vsock -u 1 9
echo "finished: all cases ran"
poweroff -f
