#!/bin/sh
# A linker for rustc, which asks for a fixed address when it links statically for arm64.
set -eu

for option; do
    shift
    case $option in
    -static) set -- "$@" -static-pie ;;
    -no-pie) ;;
    *) set -- "$@" "$option" ;;
    esac
done
exec "$CROSS_GCC" "$@"
