#!/bin/bash
# Unpacks the rsyslog of a later Debian suite, with its libraries and its manual. Nothing is installed.
#
#   scripts/newer-rsyslog.sh SUITE FOLDER [PACKAGE...]      gives FOLDER/bin/rsyslogd and FOLDER/manual
set -euo pipefail
if (($# < 2)); then
  echo "usage: $0 SUITE FOLDER [PACKAGE...], as in: $0 forky /tmp/rsyslog rsyslog-gssapi" >&2
  exit 2
fi
suite=$1
folder=$(realpath -m "$2")
shift 2

mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sort -u | sed -n 1p)
mkdir -p "$folder"/{apt/lists/partial,apt/archives/partial,root,bin}
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror:?run apt-get update first} $suite main" \
  >"$folder/apt/sources.list"
# With an empty list of installed packages, apt fetches every library too.
: >"$folder/apt/status"
apt=(apt-get -qq -o Dir::Etc::SourceList="$folder/apt/sources.list" -o Dir::Etc::SourceParts=- -o Dir::Cache="$folder/apt"
  -o Dir::State::Lists="$folder/apt/lists" -o Dir::State::Status="$folder/apt/status" -o APT::Sandbox::User="$(id -un)")
"${apt[@]}" update
"${apt[@]}" install -y --download-only --no-install-recommends rsyslog rsyslog-{doc,relp,openssl,gnutls} "$@"
for package in "$folder"/apt/archives/*.deb; do dpkg -x "$package" "$folder/root"; done

modules=$(echo "$folder"/root/usr/lib/*-linux-*/rsyslog)
libraries=$(dirname "$modules")
{
  echo '#!/bin/bash'
  printf '%q ' exec "$libraries"/ld-linux*.so.* --library-path "$libraries" "$folder/root/usr/sbin/rsyslogd" -M "$modules/"
  echo '"$@"'
} >"$folder/bin/rsyslogd"
chmod +x "$folder/bin/rsyslogd"
ln -sfn root/usr/share/doc/rsyslog-doc/html/_sources "$folder/manual"
"$folder/bin/rsyslogd" -v | sed -n 1p
