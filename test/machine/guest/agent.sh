#!/bin/bash
# Runs the scripts that machine.js sends. A request is "ID BASE64"; the reply is the output, then "ID STATUS".
export HOME=/root SYSTEMD_PAGER= SYSTEMD_COLORS=0 DEBIAN_FRONTEND=noninteractive LANG=C.UTF-8
until [ -e /dev/virtio-ports/agent ]; do sleep 0.2; done
exec 3<>/dev/virtio-ports/agent
cd /root || exit
while :; do
  # A read ends at once while the host is not connected.
  read -r id script <&3 || { sleep 0.2; continue; }
  base64 -d <<<"$script" >/run/test-script
  bash -e /run/test-script </dev/null >/run/test-output 2>&1 3>&-
  status=$?
  { cat /run/test-output; echo "$id $status"; } >&3
  rm /run/test-output
done
