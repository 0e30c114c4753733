#!/bin/sh
# Run a workflow, resuming it after a crash; then check the store and keep the last 30 runs.
# For cron:  0 2 * * 2-6  PATH=/srv/risk/.venv/bin:$PATH /srv/risk/workflows/recipes/nightly.sh /srv/risk/workflows/nightly.toml /srv/risk/runs
workflow=${1:?usage: nightly.sh WORKFLOW STORE}
store=${2:?usage: nightly.sh WORKFLOW STORE}

for pause in 0 60 600; do
    sleep "$pause"
    pathrisk run "$workflow" --store "$store"
    status=$?
    # Refused input (2) and failed trades (3) would only recur.
    case $status in 0 | 2 | 3) break ;; esac
done
case $status in
    0 | 3) pathrisk verify "$store" && pathrisk prune "$store" --keep 30 --delete || exit 1 ;;
esac
exit "$status"
