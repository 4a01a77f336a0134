#!/usr/bin/env bash
# Registers an experiment, sends simulated trials until it stops, and prints the decision.
set -euo pipefail

experiment="${STOPWISE_URL:-http://127.0.0.1:8000}/v1/experiments/curl-demo"

body=$(mktemp)
trap 'rm -f "$body"' EXIT

# The reply goes through a file, which curl empties before each retry.
call() {
  curl --silent --show-error --fail-with-body --retry 3 --retry-all-errors --output "$body" \
    ${STOPWISE_API_KEY:+--header "Authorization: Bearer $STOPWISE_API_KEY"} "$@" || { cat "$body" >&2; exit 1; }
}

call -X PUT "$experiment" --data '{"method": "martingale_z", "stimulus": {"probability": 0.5}}'

session="$(date +%s)-$$"
for trial in $(seq 500); do
  stimulus=$((RANDOM % 2 * 2 - 1))
  response=$((RANDOM % 10 ? stimulus : -stimulus))
  # The id makes a retry safe: a trial that is already stored is not counted again.
  row="{\"observation_id\": \"$session-$trial\", \"stimulus\": $stimulus, \"response\": $response}"
  call "$experiment/observations" --data "$row"
  if grep -q '"stopped":true' "$body"; then break; fi
done

call "$experiment/decision"
cat "$body"
echo
