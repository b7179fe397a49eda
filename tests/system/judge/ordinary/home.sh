#!/bin/sh
echo "home is ${HOME:-unset}" >>/var/log/order
