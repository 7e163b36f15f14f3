#!/bin/bash
# Tries SCTP and vsock for real, in a qemu guest that boots Debian's kernel and has no network device.
# Needs x86-64 Debian with: qemu-system-x86 busybox-static cpio kmod ncat. Run `npm run build` first.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

apt-get download -qq "$(apt-cache depends linux-image-amd64 | awk '/Depends/ { print $2; exit }')" 2>/dev/null
dpkg -x linux-image-*.deb kernel
version=$(ls kernel/lib/modules)
/sbin/depmod -b kernel "$version"

mkdir -p root/{bin,dev,proc,tmp,modules}
cp /bin/busybox "$(command -v ncat)" root/bin/
cp "$here/../../dist/confab" root/bin/confab-ncat
cp "$here/init.sh" root/init
ldd root/bin/ncat root/bin/confab-ncat | grep -o '\s/\S*' | sort -u | xargs cp --parents -L -t root
for module in crc32c_generic sctp vsock_loopback; do
  /sbin/modprobe -d kernel -S "$version" --show-depends "$module" | awk '/^insmod/ { print $2 }'
done | awk '!seen[$0]++' | while read -r file; do
  cp "$file" root/modules/
  basename "$file" >>root/modules/order
done
(cd root && find . | cpio -o -H newc --quiet) >initrd

timeout 900 qemu-system-x86_64 -cpu max -smp 2 -m 3072 -nographic -no-reboot -nic none \
  -kernel "kernel/boot/vmlinuz-$version" -initrd initrd -append "console=ttyS0 quiet panic=-1" </dev/null |
  tr -d '\r' | grep --line-buffered -aoE '(ok|FAILED|kernel|finished): .*' | tee results
grep -q ^finished results && ! grep -q ^FAILED results
