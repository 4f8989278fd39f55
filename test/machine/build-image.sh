#!/bin/bash
# build-image.sh FOLDER: a small Debian 13 with systemd, rsyslog and Node, for machine.js. Run it as root on Debian.
# Packages come from the mirror that this host's apt uses. The guest gets a copy of them, as it has no network.
set -euo pipefail

guest=$(dirname "$(realpath "$0")")/guest
out=$(realpath -m "${1:?usage: build-image.sh FOLDER}")
pool=$out/pool
root=$out/root

SUITE=trixie
PACKAGES=(apt systemd-sysv udev dbus kmod e2fsprogs linux-image-amd64 initramfs-tools zstd
  rsyslog logrotate procps iproute2 nodejs)

download() {
  local options=(-o "Dir::State::status=$out/apt/status" -o "Dir::State::lists=$out/apt/lists"
    -o Dir::Etc::sourceparts=/dev/null -o "Dir::Etc::sourcelist=$out/apt/sources.list"
    -o "Dir::Cache=$out/apt" -o "Dir::Cache::archives=$pool" -o APT::Sandbox::User=root -o Acquire::Languages=none)
  local mirror
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
  mkdir -p "$out/apt/lists/partial" "$pool/partial"
  : >"$out/apt/status"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror:?apt knows no Debian mirror} $SUITE main" \
    >"$out/apt/sources.list"
  apt-get "${options[@]}" update
  apt-get "${options[@]}" install -y --download-only --no-install-recommends '?essential' "${PACKAGES[@]}"
  (cd "$pool" && dpkg-scanpackages . >Packages)
  rm -r "$out/apt"
}

bootstrap() {
  local unused=('*/kernel/drivers/'{net,gpu,media,infiniband,scsi,staging,iio}'/*' '*/kernel/sound/*' '/usr/share/'{doc,locale}'/*')
  rm -rf --one-file-system "$root"
  mmdebstrap --variant=apt --include="${PACKAGES[*]}" "${unused[@]/#/--dpkgopt=path-exclude=}" \
    --essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"' \
    --essential-hook='echo MODULES=list >"$1/etc/initramfs-tools/conf.d/small"' \
    --essential-hook='printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic >"$1/etc/initramfs-tools/modules"' \
    --dpkgopt=force-confold "$SUITE" "$root" "deb [trusted=yes] copy://$pool ./"
}

configure() {
  install "$guest/agent.sh" "$root/usr/local/sbin/test-agent"
  install -m 644 "$guest/test-agent.service" "$root/etc/systemd/system/"
  systemctl --root="$root" enable test-agent.service
  # These are slow under emulation, or would rotate logs in the middle of a test.
  systemctl --root="$root" mask {apt-daily,apt-daily-upgrade,dpkg-db-backup,fstrim,logrotate}.timer e2scrub_reap.service
  echo guest >"$root/etc/hostname"
  printf '%s\n' "127.0.0.1 localhost" "127.0.1.1 guest" >"$root/etc/hosts"
  : >"$root/etc/resolv.conf"
  mkdir -p "$root/share" "$root/srv/pool"
  printf '%s\n' "/dev/vda / ext4 defaults 0 1" "share /share 9p trans=virtio,ro,msize=512000 0 0" >"$root/etc/fstab"
  cp "$pool"/rsyslog_*.deb "$root/srv/pool"
  (cd "$root/srv/pool" && dpkg-scanpackages . >Packages)
  echo "deb [trusted=yes] file:/srv/pool ./" >"$root/etc/apt/sources.list"
  chroot "$root" apt-get update
  cp "$root"/boot/vmlinuz-* "$out/vmlinuz"
  cp "$root"/boot/initrd.img-* "$out/initrd"
}

# base.img appears last, so its presence means that the build is whole.
make_disk() {
  mke2fs -q -F -t ext4 -d "$root" "$out/new.img" 4G
  mv "$out/new.img" "$out/base.img"
  rm -rf --one-file-system "$root" "$pool"
}

mkdir -p "$out"
download
bootstrap
configure
make_disk
