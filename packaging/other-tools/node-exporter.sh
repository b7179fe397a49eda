#!/bin/sh
# Publishes the facts to node_exporter's textfile collector.
set -eu

folder=${TEXTFILE_DIRECTORY:-/var/lib/prometheus/node-exporter}

# The collector reads only *.prom, so it never sees half a file.
agent facts --format prometheus >"$folder/metadata-agent.new"
mv "$folder/metadata-agent.new" "$folder/metadata-agent.prom"
