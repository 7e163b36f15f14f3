#!/bin/sh
# wine.sh FOLDER COMMAND...: runs COMMAND while Wine is up, in the root that CONFAB_WINE_ROOT names. run.ts starts it
# in namespaces of its own, so that its mounts and processes are seen by nothing else, and go when it ends.
#
# Bun needs Wine 10, which is newer than that of Debian 12. So the first run installs Debian 13 in FOLDER.
set -eu
folder=$1
shift
root=$folder/root

# Two runs cannot share one Wine, so the second waits.
exec 9>"$folder/lock"
flock 9

if [ ! -e "$folder/installed" ]; then
  mirror=${CONFAB_DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)}
  : "${mirror:?apt names no Debian mirror. Set CONFAB_DEBIAN_MIRROR.}"
  echo "Installing Wine in $folder, which takes a few minutes. The log is $folder/install.log."
  rm -rf --one-file-system "$root"
  mkdir -p "$root"
  {
    unshare -m debootstrap --variant=minbase trixie "$root" "$mirror"
    DEBIAN_FRONTEND=noninteractive unshare -m --mount-proc="$root/proc" \
      chroot "$root" apt-get install -y --no-install-recommends wine wine64 tzdata
    chroot "$root" apt-get clean
  } >"$folder/install.log" 2>&1
  touch "$folder/installed"
fi

mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"

# The prefix is Wine's Windows installation. Mono and Gecko are switched off, or Wine would offer to download them.
in_wine() {
  chroot "$root" env -i PATH=/usr/bin WINEPREFIX=/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=' "$@"
}
mkdir -p "$root/prefix"
# One server stays up for the whole run, which saves seconds in each test. Ending it ends every program in the prefix.
in_wine wineserver -p
trap 'in_wine wineserver -k' EXIT
trap 'exit 130' INT TERM
in_wine wine wineboot -i >"$folder/boot.log" 2>&1

CONFAB_WINE_ROOT=$root "$@"
