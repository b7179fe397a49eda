#!/bin/sh
# Replaces cloud-init by the agent on a stock Debian server, as root.
set -eu
export DEBIAN_FRONTEND=noninteractive

# It exits with 2 for mere warnings.
cloud-init status --wait || [ $? = 2 ]

apt-get update
apt-get install --yes e2fsprogs sudo systemd-resolved /tmp/metadata-agent.deb
apt-get purge --yes cloud-init
apt-get clean
rm -f /tmp/metadata-agent.deb

# What the cloud set for this one server: its resolvers, and whether passwords may log in.
rm -f /etc/resolv.conf /etc/ssh/sshd_config.d/50-cloud-init.conf

agent image prepare --yes
