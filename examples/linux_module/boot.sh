#!/bin/sh
# Builds the module for Debian's kernel, and loads it in a virtual machine. The kernel is unpacked, not installed.
set -eu
source=$(cd "$(dirname "$0")" && pwd)
headers=$(printf '%s\n' /usr/src/linux-headers-*-amd64 | sort -V | tail -n 1)
[ -d "$headers" ] || { echo "Install the Debian package linux-headers-amd64." >&2; exit 1; }
version=${headers##*/linux-headers-}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir module
cp "$source/Kbuild" "$source/census.h" "$source/main.c" "$source/routines.py" module
make -s -C "$headers" M="$work/module" SPASM="${SPASM:-spasm}" modules >build.log 2>&1 || echo "error: no module" >>build.log
if grep -qi -e warning -e error build.log; then
    cat build.log >&2
    exit 1
fi

apt-get -o APT::Sandbox::User="$(id -un)" download -qq "linux-image-$version" busybox-static
dpkg --fsys-tarfile linux-image-*.deb | tar -x "./boot/vmlinuz-$version"
dpkg -x busybox-static_*.deb disk
cp module/census.ko disk
busybox=$(cd disk && find . -type f -name busybox -path '*/bin/*' | cut -c 2-)
printf '#!%s sh\n%s insmod census.ko\n%s reboot -f\n' "$busybox" "$busybox" "$busybox" >disk/init
chmod +x disk/init
(cd disk && find . | cpio --quiet --create --format=newc) >disk.cpio
timeout 300 qemu-system-x86_64 -nodefaults -no-reboot -display none -cpu max -m 256 -serial file:console.log \
    -kernel "boot/vmlinuz-$version" -initrd disk.cpio -append 'console=ttyS0 panic=-1'

grep -a 'census:' console.log
grep -aq 'census: swapper/0 has 1 kernel thread' console.log
grep -aq 'census: read 42, with 0 and -14; unwinds 1' console.log
! grep -a -e 'WARNING:' -e 'BUG:' -e 'Oops' console.log
