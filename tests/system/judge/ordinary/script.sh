#!/bin/bash
set -euo pipefail
useradd --create-home --shell /bin/bash --groups sudo scripted
apt-get update
apt-get install --yes tool-a
echo "script in $PWD, café" >>/var/log/order
