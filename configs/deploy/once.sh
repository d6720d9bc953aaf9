#!/bin/sh
# Runs a command for Docker, whose restart policies cannot tell one exit status from another.
# Status 2 is a bad config, which no restart mends. So the container then stays up, and unhealthy.
trap 'kill -TERM $daemon' TERM INT
trap 'kill -HUP $daemon' HUP
"$@" &
daemon=$!
while wait $daemon; status=$?; [ $status -gt 128 ] && kill -0 $daemon 2>/dev/null; do :; done
[ $status -gt 128 ] && { wait $daemon; last=$?; [ $last -eq 127 ] || status=$last; }
[ $status -eq 2 ] || exit $status
trap - TERM INT HUP
echo "Mend the config as the log says, then: docker compose restart streamgc"
exec sleep infinity
