#!/bin/sh
# In Facter's facts.d, this gives one structured fact named metadata.
# Left at the top level, keys such as hostname would replace Facter's own.
set -eu

facts=$(agent facts)
printf '{"metadata": %s}\n' "$facts"
